import { isActive, type Migration } from '../migration/migration.js';
import type { Shelf } from '../ranges/pass.js';
import { addCounts } from '../ranges/range.js';
import { plural } from '../util/format.js';
import { sum } from '../util/numbers.js';
import { KINDS } from '../verify/difference.js';
import { loadFindings, totalOf } from '../verify/findings.js';
import type { OverallVerification } from '../verify/report.js';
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
  /** `refused`: writes still arrived. `flawed`: done, with rejects or differences. */
  cutover?: 'asked' | 'refused' | 'safe' | 'flawed';
  message?: string;
}

interface Result {
  rejected: number;
  verification: OverallVerification | undefined;
}

const CUTOVER_MESSAGES = {
  asked: 'Cutting over. Keep the writes stopped, and do not switch yet.',
  refused:
    'NOT safe to switch: writes still arrive in the source. The sync goes on. Stop them all, then cut over again.',
  safe: 'It is safe to switch: the source is quiet, and every change to it is in the target.',
  flawed:
    'NOT safe to switch yet: the source is quiet and the sync has ended, but there are rejects or differences. Look at them first.',
};

function cutoverOf(migration: Migration, flawed: boolean): SyncReport['cutover'] {
  if (migration.cutoverAt !== undefined) return flawed ? 'flawed' : 'safe';
  if (!migration.cutover || migration.state === 'cancelled') return undefined;
  if (!askedCutover(migration)) return 'refused';
  return isActive(migration.state) ? 'asked' : undefined;
}

/** A cutover stores what it found even where the report shows no verification. */
async function hasStoredFlaws(shelf: Shelf): Promise<boolean> {
  const findings = await loadFindings(shelf);
  const total = totalOf(findings?.counts ?? {});
  return (findings?.schema.length ?? 0) > 0 || KINDS.some((kind) => (total[kind] ?? 0) > 0);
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

export async function syncReportOf(
  shelf: Shelf,
  migration: Migration,
  { rejected, verification }: Result,
): Promise<SyncReport | undefined> {
  const sync = await loadSync(shelf);
  if (!sync) return undefined;
  const feed = sync.by === 'feed' ? await loadFeed(shelf) : undefined;
  const streams = Object.values(feed?.state.streams ?? {});
  const { applied = 0, written = 0, deleted = 0, ru = 0 } = addCounts({ ...sync.counts }, feed?.counts ?? {});
  const parked = sum(streams, (stream) => stream.parked ?? 0) + (sync.counts.parked ?? 0);
  const syncedTo = streams.length > 0 ? Math.min(...streams.map((stream) => stream.syncedTo)) : sync.takenAt;
  const lagMs = Math.max(0, Date.now() - syncedTo);
  const quiet = streams.length > 0 && streams.every((stream) => stream.quiet) && isActive(migration.state);
  const over =
    migration.cutoverAt !== undefined || (!sync.online && sync.ended) || migration.state === 'cancelled';
  const flawed =
    rejected > 0 || (verification ? !verification.clean : parked > 0 || (await hasStoredFlaws(shelf)));
  const cutover = cutoverOf(migration, flawed);
  return {
    lagSeconds: over ? undefined : quiet && lagMs < QUIET_STANDS_MS ? 0 : Math.round(lagMs / 100) / 10,
    syncedTo: new Date(syncedTo).toISOString(),
    applied,
    written,
    deleted,
    parked: cutover === 'safe' ? 0 : parked,
    ru: Math.round(ru),
    passes: sync.by === 'sweep' ? sync.passes : undefined,
    cutover,
    message: sync.online ? cutover && CUTOVER_MESSAGES[cutover] : incrementMessage(sync, parked),
  };
}
