import { isActive, type Migration } from '../migration/migration.js';
import { checkOf, failedOf, textOf } from '../proof/check.js';
import { type Proof, proofOf } from '../proof/proof.js';
import { bareEvidence, type Stored, unexaminedProof } from '../proof/report.js';
import { namesWith, reservationOf } from '../proof/wording.js';
import { addCounts } from '../ranges/range.js';
import { plural } from '../util/format.js';
import { sum } from '../util/numbers.js';
import { type CutoverRecord, loadCutoverRecord } from './cutover-record.js';
import { WRITTEN } from './quiet.js';
import { askedCutover } from './request.js';
import { loadFeed } from './shift.js';
import { loadSync, type SyncState } from './state.js';

/** A poll that found nothing stands for this long. After that, nobody is polling. */
const QUIET_STANDS_MS = 10_000;

export interface SyncReport {
  /** The age of the oldest change that may not be in the target yet. Absent when the migration has ended. */
  lagSeconds?: number;
  /** Every change before this time has been applied, as far as the source shows changes. */
  syncedTo: string;
  /** Changes that have been dealt with. Several to one record may have cost one write. */
  applied: number;
  written: number;
  deleted: number;
  /** Changed records that the target has refused so far. */
  parked: number;
  ru: number;
  /** Complete catch-up passes, where the source has no feed. */
  passes?: number;
  /** `refused`: called off, and the sync goes on. `flawed`: the sync has ended, and a check failed. */
  cutover?: 'asked' | 'refused' | 'safe' | 'flawed';
  /** Of that cutover. Once it has ended the sync, no later operation changes this. */
  proof?: Proof;
  message?: string;
}

/** What the sync adds to a report, and the record of its cutover once it has one. */
export interface SyncSections {
  sync?: SyncReport;
  cutover?: CutoverRecord;
}

function cutoverOf(migration: Migration, record: CutoverRecord | undefined): SyncReport['cutover'] {
  if (record) return record.proof.verdict === 'different' ? 'flawed' : 'safe';
  if (!migration.cutover || migration.state === 'cancelled') return undefined;
  if (!askedCutover(migration)) return 'refused';
  return isActive(migration.state) ? 'asked' : undefined;
}

function refusalMessage({ checks }: Proof): string {
  const failed = failedOf(checks);
  const others = failed.filter(({ check }) => check !== 'quiet');
  if (others.length > 0)
    return `NOT safe to switch: the cutover was refused. ${others.map(textOf).join(' ')}`;
  const names = failed.flatMap(({ dataset }) => dataset ?? []).join(', ');
  return [
    `NOT safe to switch: writes still arrive in the source${names && `, in ${names}`}. The sync goes on. Stop them all, then cut over again.`,
    ...failed.filter(({ detail }) => detail !== WRITTEN).map(textOf),
  ].join(' ');
}

function cutoverMessage(
  cutover: SyncReport['cutover'],
  proof: Proof | undefined,
  id: string,
): string | undefined {
  if (cutover === 'asked') return 'Cutting over. Keep the writes stopped, and do not switch yet.';
  if (!proof) return undefined;
  if (cutover === 'refused') return refusalMessage(proof);
  if (cutover === 'flawed') {
    return (
      `NOT safe to switch yet: the sync has ended, and the proof failed in ${namesWith(proof, 'failed')}. ` +
      `Look at that first; "rangeferry resume ${id} --force" takes the sync up again.`
    );
  }
  const reservation = reservationOf(proof);
  if (reservation !== undefined) return `It is safe to switch, as far as that was proved. ${reservation}`;
  return 'It is safe to switch: the source is quiet, and every change to it is in the target.';
}

/** A refused cutover has only the checks that it was refused for. */
function refusalProof(stored: Omit<Stored, 'parked'>): Proof {
  const { refusedAt = 0, refusedFor = [checkOf('quiet', 'failed', WRITTEN)] } =
    stored.migration.cutover ?? {};
  const at = new Date(refusedAt).toISOString();
  return proofOf({
    ...bareEvidence(stored),
    at,
    checks: refusedFor,
    alsoDue: ['quiet'],
    notRun: 'The cutover was refused.',
  });
}

/** A cutover of the first release left no record, and is judged by what the store still holds. */
async function recordOf(stored: Stored): Promise<CutoverRecord | undefined> {
  const { cutoverAt } = stored.migration;
  if (cutoverAt === undefined) return undefined;
  const record = await loadCutoverRecord(stored.shelf, stored.migration);
  return (
    record ?? {
      proof: { ...(await unexaminedProof(stored, ['quiet'])), at: new Date(cutoverAt).toISOString() },
      ru: 0,
    }
  );
}

function incrementMessage({ earlier, seesDeletes, by }: SyncState, parked: number): string {
  const unseen = by === 'sweep' ? 'Deletes and backdated writes' : 'Deletes';
  return [
    earlier
      ? `Copies what has changed since ${earlier.id}.`
      : 'Copies everything, as no earlier migration of this same job has completed.',
    ...(seesDeletes ? [] : [`${unseen} in the source are not seen; a verification lists them.`]),
    ...(parked > 0
      ? [`The target has refused ${plural(parked, 'changed record')}; a verification says why.`]
      : []),
  ].join(' ');
}

export async function syncReportOf(stored: Omit<Stored, 'parked'>): Promise<SyncSections> {
  const { shelf, migration } = stored;
  const sync = await loadSync(shelf);
  if (!sync) return {};
  const feed = sync.by === 'feed' ? await loadFeed(shelf) : undefined;
  const streams = Object.values(feed?.state.streams ?? {});
  const { applied = 0, written = 0, deleted = 0, ru = 0 } = addCounts({ ...sync.counts }, feed?.counts ?? {});
  const parked = sum(streams, (stream) => stream.parked ?? 0) + (sync.counts.parked ?? 0);
  const syncedTo = streams.length > 0 ? Math.min(...streams.map((stream) => stream.syncedTo)) : sync.takenAt;
  const lagMs = Math.max(0, Date.now() - syncedTo);
  const quiet = streams.length > 0 && streams.every((stream) => stream.quiet) && isActive(migration.state);
  const over =
    migration.cutoverAt !== undefined || (!sync.online && sync.ended) || migration.state === 'cancelled';
  const record = await recordOf({ ...stored, parked });
  const cutover = cutoverOf(migration, record);
  const proof = cutover === 'refused' ? refusalProof(stored) : record?.proof;
  const report = {
    lagSeconds: over ? undefined : quiet && lagMs < QUIET_STANDS_MS ? 0 : Math.round(lagMs / 100) / 10,
    syncedTo: new Date(syncedTo).toISOString(),
    applied,
    written,
    deleted,
    parked: cutover === 'safe' ? 0 : parked,
    ru: Math.round(ru),
    passes: sync.by === 'sweep' ? sync.passes : undefined,
    cutover,
    proof,
    message: sync.online ? cutoverMessage(cutover, proof, migration.id) : incrementMessage(sync, parked),
  };
  return { sync: report, cutover: record };
}
