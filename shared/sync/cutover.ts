import type { Cutover } from '../migration/migration.js';
import { again, DONE, type Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import type { StepContext } from '../migration/step.js';
import { listPasses, type Pass } from '../ranges/pass.js';
import { addCounts, type Counts } from '../ranges/range.js';
import { sortable } from '../util/numbers.js';
import {
  countsOf,
  dropSuperseded,
  type Findings,
  loadFindings,
  REPAIR_PASSES,
  saveFindings,
  totalOf,
} from '../verify/findings.js';
import { lanesForWrites, recountRejects } from '../verify/replay.js';
import { runStages } from '../verify/stage.js';
import { survey } from '../verify/survey.js';
import { verifyAs } from '../verify/verify-step.js';
import { followFeeds } from './follow.js';
import { RECONCILE, suspectRanges } from './reconcile.js';
import { ensureSameSources, positionOf, type SyncState, takePositions, updateSync } from './state.js';
import { dropPass, sameDigests, sweepStage } from './sweep.js';

/** The source must have had no write for this long. */
const QUIET_MS = 2000;
/** A write that was under way when the cutover was asked for, and the inexactness of its time. */
const GRACE_MS = 1000;
const SUM_PASSES = 'cutover-';

/** An attempt that has begun. It takes two operation numbers: one for a verification, and one for what is left. */
type Attempt = Cutover & Required<Pick<Cutover, 'operation'>>;

/** Changes the cutover, unless it has been answered or withdrawn. */
async function note(session: Session, { askedAt }: Cutover, change: Partial<Cutover>): Promise<Outcome> {
  await session.engine.migrations.updateRun(session.ref, ({ cutover }) => {
    if (cutover?.askedAt !== askedAt || cutover.refusedAt !== undefined) return false;
    Object.assign(cutover, { ...change, ...cutover });
    return undefined;
  });
  return again();
}

function refuse(session: Session, attempt: Cutover): Promise<Outcome> {
  const message = 'Writes still arrive in the source, so the cutover is off and the sync goes on.';
  session.log({ event: 'cutover.refused', level: 'warning', message });
  return note(session, attempt, { refusedAt: Date.now() });
}

function nameOf({ operation }: Attempt, part: string): string {
  return `${SUM_PASSES}${sortable(operation)}-${part}`;
}

/** Applies what is left in the feeds. A change since the drain, or well after the request, calls the cutover off. */
async function drainFeeds(context: StepContext, sync: SyncState, attempt: Attempt): Promise<Outcome> {
  const { session } = context;
  const { askedAt, drained, operation } = attempt;
  const isLate = (changedAt = 0): boolean => changedAt > askedAt + GRACE_MS;
  const followed = await followFeeds(context, sync, {
    drain: true,
    cutover: operation,
    enough: ({ state }) => isLate(state.changedAt),
  });
  if ('next' in followed) return followed;
  const { applied, changedAt, reached } = followed;
  if (isLate(changedAt) || (drained && applied !== drained.applied)) return refuse(session, attempt);
  if (!reached) return followed.later;
  return drained ? DONE : note(session, attempt, { drained: { applied } });
}

/** A pass that sums what the source holds. The first also writes what is new, with its own write times. */
async function sumSource(
  context: StepContext,
  sync: SyncState,
  attempt: Attempt,
  part: 'before' | 'after',
): Promise<Pass | Outcome> {
  const { session } = context;
  const key = `item:${nameOf(attempt, 'before')}:positions`;
  const stored = await session.store.get<Pick<SyncState, 'positions'>>(session.partition, key);
  if (!stored) {
    await session.store.create(session.partition, key, await takePositions(session));
    return again();
  }
  // What an earlier run summed says nothing of the writes since it ended.
  const name = nameOf(attempt, part === 'after' ? `after-${context.migration.run.number}` : part);
  const stage = sweepStage(context, name, (dataset) => ({
    since: part === 'before' ? positionOf(sync, dataset) : undefined,
    digest: positionOf(stored.value, dataset),
  }));
  const passes = await runStages(session, [stage]);
  return Array.isArray(passes) ? (passes[0] ?? again()) : passes;
}

/** The verification's figures, with the differences that the last pass left. */
function countsAfter({ counts }: Findings, last: Pass): Findings['counts'] {
  const left = countsOf([last.result]);
  const entries = Object.keys({ ...counts, ...left }).map((id): [string, Counts] => {
    const { missing, different, extra } = left[id] ?? {};
    return [id, { ...counts[id], missing, different, extra }];
  });
  return Object.fromEntries(entries);
}

async function conclude(
  context: StepContext,
  attempt: Attempt,
  found: Findings,
  passes: Pass[],
): Promise<Outcome> {
  const { session } = context;
  const last = passes.at(-1);
  if (!last) return again();
  const { operation } = attempt;
  const { written = 0, deleted = 0, ru } = totalOf(countsOf(passes.map(({ result }) => result)));
  await updateSync(session, (sync) => {
    if (sync.ended) return false;
    sync.ended = true;
    addCounts(sync.counts, { applied: written + deleted, written, deleted, ru });
    return undefined;
  });
  const counts = countsAfter(found, last);
  await saveFindings(session, {
    ...found,
    ...(await survey(session)),
    operation,
    passes: [last.name],
    counts,
  });
  return seal(session, attempt);
}

async function seal(session: Session, { askedAt }: Cutover): Promise<Outcome> {
  const { cutoverAt } = await session.engine.migrations.updateRun(session.ref, (migration) => {
    if (migration.cutover?.askedAt !== askedAt || migration.cutover.refusedAt !== undefined) return false;
    migration.cutoverAt ??= Date.now();
    return undefined;
  });
  if (cutoverAt === undefined) return again();
  session.log({ event: 'cutover.done' });
  const findings = await loadFindings(session);
  if (findings) await dropSuperseded(session, findings);
  for (const { name } of await listPasses(session, SUM_PASSES)) await dropPass(session, name);
  return DONE;
}

/** Drains, puts right what differs, and confirms that the source was quiet meanwhile. Every part can be repeated. */
export async function cutOver(context: StepContext, sync: SyncState, asked: Cutover): Promise<Outcome> {
  const { session } = context;
  const { operation } = asked;
  if (operation === undefined) {
    await ensureSameSources(session, sync);
    await session.engine.migrations.updateRun(session.ref, ({ cutover, run }) => {
      if (!cutover || cutover.operation !== undefined) return false;
      cutover.operation = run.operationNumber += 2;
      return undefined;
    });
    return again();
  }
  const attempt = { ...asked, operation };

  const before = sync.by === 'sweep' ? await sumSource(context, sync, attempt, 'before') : undefined;
  if (before && 'next' in before) return before;
  if (!attempt.drained)
    return before ? note(session, attempt, { drained: { applied: 0 } }) : drainFeeds(context, sync, attempt);

  const earlier = await loadFindings(session);
  const compared = earlier?.complete && earlier.operation >= operation - 1;
  if (!sync.seesDeletes && !compared) {
    const verified = await verifyAs(context, 'full', operation - 1);
    if (verified.next !== 'done') return verified;
  }
  const found = await loadFindings(session);
  if (!found) throw new Error(`The store has lost the verification of ${session.ref.id}.`);
  const name = `${REPAIR_PASSES}${sortable(operation)}-${RECONCILE}`;
  const ranges = async (): ReturnType<typeof suspectRanges> => {
    await ensureSameSources(session, sync);
    return suspectRanges(session, found, name);
  };
  const mostLanes = await lanesForWrites(session);
  const reconciled = await runStages(session, [{ name, activity: RECONCILE, ranges, mostLanes }]);
  if (!Array.isArray(reconciled)) return reconciled;
  const recounted = await recountRejects(context);
  if (recounted.next !== 'done') return recounted;

  const waitMs = attempt.askedAt + GRACE_MS + QUIET_MS - Date.now();
  if (waitMs > 0) return again(waitMs);
  const after = before
    ? await sumSource(context, sync, attempt, 'after')
    : await drainFeeds(context, sync, attempt);
  if ('next' in after && after.next !== 'done') return after;
  if (!('next' in after) && !sameDigests(before, after)) return refuse(session, attempt);
  return conclude(context, attempt, found, before ? [before, ...reconciled] : reconciled);
}
