// What a cutover compares before it puts things right: all of each dataset that its changes do not vouch for.
import { fullName } from '../database/names.js';
import type { Migration } from '../migration/migration.js';
import type { Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import type { StepContext } from '../migration/step.js';
import { type Check, checkOf } from '../proof/check.js';
import { loadPass } from '../ranges/pass.js';
import { formatCount, plural } from '../util/format.js';
import { countsOf, type Findings, loadFindings } from '../verify/findings.js';
import { runStages } from '../verify/stage.js';
import { scanStages, verifyAs } from '../verify/verify-step.js';
import { disprovedBefore } from './disproved.js';
import { FOREIGN_PASS } from './foreign.js';
import type { Attempt } from './quiet.js';
import { blindDatasets } from './state.js';

/** Fewer deletes than this are never taken for a mistake. */
const HARMLESS_DELETES = 100;

async function findingsOf(session: Session): Promise<Findings> {
  const findings = await loadFindings(session);
  if (!findings) throw new Error(`The store has lost the verification of ${session.ref.id}.`);
  return findings;
}

/** The ids of those whose deletes give no events, and of those that a rehearsal had found wrong by this time. */
export async function comparedInFull(
  session: Session,
  migration: Migration,
  time: number,
): Promise<number[]> {
  const disproved = await disprovedBefore(session, migration, time);
  return [...new Set([...(await blindDatasets(session)), ...disproved.keys()])];
}

/** The verification that the cutover goes on from. `inFull`: the ids of the datasets to compare now. */
export async function compareFinally(
  context: StepContext,
  { operation }: Attempt,
  inFull: number[],
): Promise<Findings | Outcome> {
  const { session } = context;
  if (inFull.length === (await session.plan()).datasets.length) {
    const earlier = await loadFindings(session);
    if (earlier?.complete && earlier.operation >= operation - 1) return earlier;
    const verified = await verifyAs(context, 'full', operation - 1);
    return verified.next === 'done' ? findingsOf(session) : verified;
  }
  // The others were compared while they were syncing, and that comparison must outlive a refusal.
  const live = await findingsOf(session);
  if (inFull.length === 0) return live;
  const passes = await runStages(
    session,
    scanStages(context, { ...live, operation: operation - 1, mode: 'full', only: inFull }),
  );
  if (!Array.isArray(passes)) return passes;
  return {
    ...live,
    passes: [...new Set([...live.passes, ...passes.map(({ name }) => name)])],
    counts: { ...live.counts, ...countsOf(passes.map(({ result }) => result)) },
  };
}

/** A source that looks empty because the wrong one is read must not empty the target. Gives the objection, if any. */
export function massDeletion(deletes: number, kept: number): string | undefined {
  if (deletes <= HARMLESS_DELETES || deletes <= kept) return undefined;
  return (
    `The cutover would delete ${formatCount(deletes)} of the target's ${plural(deletes + kept, 'record')}, which the source no longer ` +
    'has and no change has named. Check that this is the right source. If they were deleted on purpose, cut over with --force.'
  );
}

/** By dataset id, how many records the target held that are not the migration's. */
export async function foreignCounts(session: Session): Promise<(id: number) => number> {
  const counts = countsOf([(await loadPass(session, FOREIGN_PASS))?.result]);
  return (id) => counts[id]?.foreign ?? 0;
}

export async function massDeletions(session: Session, { counts }: Findings): Promise<Check[]> {
  const [foreignIn, blind] = await Promise.all([foreignCounts(session), blindDatasets(session)]);
  return (await session.plan()).datasets.flatMap(({ id, from }) => {
    const { extra = 0, matched = 0 } = counts[id] ?? {};
    const objection = blind.includes(id) && massDeletion(extra - foreignIn(id), matched);
    return objection ? [checkOf('records', 'failed', objection, fullName(from))] : [];
  });
}
