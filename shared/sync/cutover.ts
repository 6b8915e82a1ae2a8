import type { Dataset } from '../database/database.js';
import { retrying } from '../database/retry.js';
import type { Cutover } from '../migration/migration.js';
import { again, DONE, type Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import type { StepContext } from '../migration/step.js';
import { type Check, failedOf, textOf } from '../proof/check.js';
import type { Brief } from '../proof/examination.js';
import { examine, type Gathered } from '../proof/examine.js';
import { identityChecks, openExaminer, standingChecks } from '../proof/identity.js';
import { proofOf } from '../proof/proof.js';
import { listPasses, loadPass, type Pass } from '../ranges/pass.js';
import { addCounts, type Counts } from '../ranges/range.js';
import { buildIndexes, lacksIndexes } from '../target/build-indexes.js';
import { sortable } from '../util/numbers.js';
import { KINDS } from '../verify/difference.js';
import {
  countsOf,
  dropSuperseded,
  type Findings,
  REPAIR_PASSES,
  saveFindings,
  totalOf,
} from '../verify/findings.js';
import { lanesForWrites, recountRejects } from '../verify/replay.js';
import { runStages } from '../verify/stage.js';
import { type CutoverRecord, recordKeyOf } from './cutover-record.js';
import { comparedInFull, compareFinally, massDeletions } from './final-comparison.js';
import { type Attempt, compareSums, drainFeeds, quietInMs, SUM_PASSES, sumSource } from './quiet.js';
import { RECONCILE, suspectRanges } from './reconcile.js';
import { loadFeed } from './shift.js';
import { ensureSameSources, routeOf, type SyncState, updateSync } from './state.js';
import { dropPass } from './sweep.js';

/** They are kept in the migration's head, which must stay small. */
const MOST_REASONS = 5;

/** Changes the cutover, unless it has been answered or withdrawn. */
async function note(session: Session, { askedAt }: Cutover, change: Partial<Cutover>): Promise<Outcome> {
  await session.engine.migrations.updateRun(session.ref, ({ cutover }) => {
    if (cutover?.askedAt !== askedAt || cutover.refusedAt !== undefined) return false;
    Object.assign(cutover, { ...change, ...cutover });
    return undefined;
  });
  return again();
}

/** Calls the cutover off if one of these checks has failed. The sync then goes on. */
async function refusal(session: Session, attempt: Cutover, checks: Check[]): Promise<Outcome | undefined> {
  const refusedFor = failedOf(checks).slice(0, MOST_REASONS);
  if (refusedFor.length === 0) return undefined;
  const message = `The cutover is off, and the sync goes on. ${refusedFor.map(textOf).join(' ')}`;
  session.log({ event: 'cutover.refused', level: 'warning', message });
  return note(session, attempt, { refusedAt: Date.now(), refusedFor });
}

async function begin({ session }: StepContext, sync: SyncState, asked: Cutover): Promise<Outcome> {
  const [examiner, { datasets }] = await Promise.all([openExaminer(session), session.plan()]);
  const findings = await retrying(() => examiner.ofServers(datasets));
  const refused = await refusal(session, asked, await standingChecks(session, examiner, findings));
  if (refused) return refused;
  await ensureSameSources(session, sync);
  await session.engine.migrations.updateRun(session.ref, ({ cutover, run }) => {
    if (!cutover || cutover.operation !== undefined) return false;
    cutover.operation = run.operationNumber += 2;
    return undefined;
  });
  return again();
}

/** Puts right what differs. Nothing is touched unless both sides are what they were, and most of each dataset stays. */
async function reconcileAll(
  context: StepContext,
  sync: SyncState,
  attempt: Attempt,
  found: Findings,
): Promise<Pass | Outcome> {
  const { session } = context;
  const name = `${REPAIR_PASSES}${sortable(attempt.operation)}-${RECONCILE}`;
  if (!(await loadPass(session, name))) {
    const examiner = await openExaminer(session);
    const refused = await refusal(session, attempt, [
      ...(await identityChecks(session, examiner, 'source')),
      ...(await identityChecks(session, examiner, 'target')),
      ...(attempt.force ? [] : await massDeletions(session, found)),
    ]);
    if (refused) return refused;
    await ensureSameSources(session, sync);
  }
  const ranges = (): ReturnType<typeof suspectRanges> => suspectRanges(session, found, name);
  const passes = await runStages(session, [
    { name, activity: RECONCILE, ranges, mostLanes: await lanesForWrites(session) },
  ]);
  if (!Array.isArray(passes)) return passes;
  const recounted = await recountRejects(context);
  return recounted.next === 'done' ? (passes[0] ?? again()) : recounted;
}

/** The verification's figures, with the differences that the last pass left. */
function findingsAfter(found: Findings, { operation }: Attempt, last: Pass): Findings {
  const left = countsOf([last.result]);
  const entries = Object.keys({ ...found.counts, ...left }).map((id): [string, Counts] => {
    const { missing, different, extra } = left[id] ?? {};
    return [id, { ...found.counts[id], missing, different, extra }];
  });
  return { ...found, operation, passes: [last.name], counts: Object.fromEntries(entries) };
}

/** Builds the indexes that the source has now. One that deletes records waits until the source is known to be quiet. */
async function completeIndexes(context: StepContext, sync: SyncState, attempt: Attempt): Promise<Outcome> {
  const { session } = context;
  const harmless = await buildIndexes(context, 'cutover', ({ expires }) => !expires);
  if (harmless.next !== 'done') return harmless;
  if (sync.by !== 'feed' || !(await lacksIndexes(context, 'expiry'))) return DONE;
  if (quietInMs(attempt) > 0) return again(quietInMs(attempt));
  const drained = await drainFeeds(context, sync, attempt);
  if ('next' in drained) return drained;
  return (await refusal(session, attempt, drained.checks)) ?? buildIndexes(context, 'expiry');
}

async function briefing(
  session: Session,
  after: Findings,
  inFull: number[],
): Promise<(dataset: Dataset) => Brief> {
  const { streams = {} } = (await loadFeed(session))?.state ?? {};
  const all = inFull.length === (await session.plan()).datasets.length;
  return (dataset) => {
    const counts = after.counts[dataset.id] ?? {};
    if (inFull.includes(dataset.id))
      return { compared: { mode: 'full', counts, at: all ? after.endedAt : undefined } };
    const compared = {
      mode: after.mode,
      counts,
      at: after.endedAt,
      changes: streams[routeOf(dataset)]?.changes ?? 0,
    };
    return { compared, sample: KINDS.some((kind) => counts[kind]) ? undefined : {} };
  };
}

/** The proof is stored first, and becomes the cutover's in the one write that ends the sync. */
async function conclude(
  context: StepContext,
  attempt: Attempt,
  record: CutoverRecord,
  findings: Findings,
  reconciled: Pass,
): Promise<Outcome> {
  const { session, migration } = context;
  const { written = 0, deleted = 0, ru } = totalOf(countsOf([reconciled.result]));
  await updateSync(session, (sync) => {
    if (sync.ended) return false;
    sync.ended = true;
    addCounts(sync.counts, { applied: written + deleted, written, deleted, ru });
    return undefined;
  });
  await saveFindings(session, findings);
  const key = recordKeyOf(migration);
  await session.store.create(session.partition, key, record);
  const { cutoverAt } = await session.engine.migrations.updateRun(session.ref, (current) => {
    const { cutover } = current;
    if (
      cutover?.askedAt !== attempt.askedAt ||
      cutover.refusedAt !== undefined ||
      current.cutoverAt !== undefined
    )
      return false;
    current.cutoverAt = Date.now();
    cutover.record = key;
    return undefined;
  });
  if (cutoverAt === undefined) return again();
  session.log({ event: 'cutover.done' });
  await dropSuperseded(session, findings);
  for (const { name } of await listPasses(session, SUM_PASSES)) await dropPass(session, name);
  return DONE;
}

function recordOf(gathered: Gathered, quiet: Check[], compared: boolean): CutoverRecord {
  const { checks, alsoDue, ru } = gathered;
  return {
    proof: proofOf({ ...gathered, checks: [...checks, ...quiet], alsoDue: [...alsoDue, 'quiet'], compared }),
    ru,
  };
}

/** Drains, puts right what differs, proves again, and confirms that the source was quiet meanwhile. Every part can be repeated. */
export async function cutOver(context: StepContext, sync: SyncState, asked: Cutover): Promise<Outcome> {
  const { session } = context;
  if (asked.operation === undefined) return begin(context, sync, asked);
  const attempt = { ...asked, operation: asked.operation };

  const before = sync.by === 'sweep' ? await sumSource(context, attempt, 'before') : undefined;
  if (before && 'next' in before) return before;
  if (!attempt.drained) {
    if (before) return note(session, attempt, { drained: { applied: 0, summedAt: Date.now() } });
    const drained = await drainFeeds(context, sync, attempt);
    if ('next' in drained) return drained;
    return (
      (await refusal(session, attempt, drained.checks)) ??
      note(session, attempt, { drained: { applied: drained.applied } })
    );
  }

  const inFull = await comparedInFull(session, context.migration, attempt.askedAt);
  const found = await compareFinally(context, attempt, inFull);
  if ('next' in found) return found;
  const reconciled = await reconcileAll(context, sync, attempt, found);
  if ('next' in reconciled) return reconciled;
  const indexed = await completeIndexes(context, sync, attempt);
  if (indexed.next !== 'done') return indexed;

  // All that takes long comes before the examination, or its checks would be old by the time of the verdict.
  if (quietInMs(attempt) > 0) return again(quietInMs(attempt));
  const after = before && (await sumSource(context, attempt, 'after'));
  if (after && 'next' in after) return after;
  const findings = findingsAfter(found, attempt, reconciled);
  const examined = await examine(context, { briefOf: await briefing(session, findings, inFull) });
  if ('next' in examined) return examined;
  const confirmed =
    before && after
      ? { checks: await compareSums(session, attempt, before, after) }
      : await drainFeeds(context, sync, attempt);
  if ('next' in confirmed) return confirmed;
  const quiet = confirmed.checks;
  const standing = examined.checks.filter(({ check }) => check === 'source' || check === 'target');
  const record = recordOf(examined, quiet, findings.mode !== 'off');
  return (
    (await refusal(session, attempt, [...standing, ...quiet])) ??
    conclude(context, attempt, record, findings, reconciled)
  );
}
