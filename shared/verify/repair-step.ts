import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import { Refusal } from '../errors.js';
import type { Migration, RunOptions } from '../migration/migration.js';
import { DONE, type Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import type { Step, StepContext } from '../migration/step.js';
import { refuseBlockers } from '../plan/assess.js';
import { failedOf } from '../proof/check.js';
import { identityChecks, notePreparedTargets, openExaminer } from '../proof/identity.js';
import { weigh } from '../proof/weigh.js';
import type { Pass, Shelf } from '../ranges/pass.js';
import type { Counts } from '../ranges/range.js';
import { sortable } from '../util/numbers.js';
import { KINDS } from './difference.js';
import {
  countsOf,
  dropSuperseded,
  type Findings,
  loadFindings,
  loadPasses,
  REPAIR_PASSES,
  saveFindings,
  totalOf,
} from './findings.js';
import { rangesOfItems } from './item-ranges.js';
import { lanesForWrites, recountRejects, replayRejects } from './replay.js';
import { runStages, type Stage } from './stage.js';
import { survey } from './survey.js';
import { undoRepair } from './undo.js';
import { verifyAs } from './verify-step.js';

export const DELETE_EXTRAS = 'deleteExtras';
export const REWRITE = 'rewriteDifferences';
export const RECHECK = 'recheckDifferences';

/** The findings that a repair would work from. Throws a `Refusal` when it must not begin. */
export async function ensureRepairable(
  shelf: Shelf,
  { id, cutoverAt }: Migration,
  { force }: RunOptions = {},
): Promise<Findings> {
  if (cutoverAt !== undefined && !force) {
    throw new Refusal(
      `${id} has been cut over, so the target is newer than the source, and a repair would undo the application's ` +
        'writes. To repair it all the same, add --force.',
      'conflict',
    );
  }
  const findings = await loadFindings(shelf);
  if (findings?.complete && findings.mode !== 'off') return findings;
  throw new Refusal(`${id} has no finished verification to repair from. Verify it first.`, 'conflict');
}

/** A repair makes the target what the source seems to be, so a part of the source, or another, must not pass for it. */
async function ensureTrueSource({ session, migration: { run, cutoverAt } }: StepContext): Promise<void> {
  const [examiner, plan, job] = await Promise.all([openExaminer(session), session.plan(), session.job()]);
  const findings = await retrying(() => examiner.ofServers(plan.datasets));
  const [partial] = failedOf([
    ...weigh('source', findings, { plan, job }),
    ...weigh('target', findings, { plan, job }),
  ]);
  if (partial) throw new Refusal(partial.detail);
  // After a cutover every repair has --force, which then says nothing of the source.
  const isLive = cutoverAt !== undefined;
  if (run.options.force && !isLive) return;
  const [other] = failedOf(await identityChecks(session, examiner, 'source'));
  if (other)
    throw new Refusal(isLive ? other.detail : `${other.detail} To repair from it all the same, add --force.`);
}

/** A target that the verification did not find, or that has been made anew, is prepared as a migration would do it. */
async function prepareTargets(session: Session, { incomparable }: Findings): Promise<void> {
  const plan = await session.plan();
  const checks = await identityChecks(session, await openExaminer(session), 'target');
  const due = plan.datasets.filter(({ id }) => incomparable.includes(id) || checks[id]?.result === 'failed');
  for (const dataset of due) {
    const findings = plan.findings.filter(
      (finding) => finding.dataset === fullName(dataset.from) && finding.code !== 'target-not-empty',
    );
    refuseBlockers({ ...plan, findings }, await session.job());
    const access = await session.access(dataset);
    await retrying(() => access.prepare());
  }
  if (due.length > 0) await notePreparedTargets(session);
}

/** The figures of the verification, with the differences that the last pass left. */
function countsAfter(before: Findings['counts'], passes: Pass[]): Findings['counts'] {
  const all = countsOf(passes.map(({ result }) => result));
  const last = countsOf([passes.at(-1)?.result]);
  const entries = Object.entries(before).map(([id, counts]): [string, Counts] => {
    const { expired = 0, left = 0 } = all[id] ?? {};
    const { missing, different, extra } = last[id] ?? {};
    const [compared, records] = [(counts.compared ?? 0) - left, (counts.records ?? 0) - left];
    return [
      id,
      { ...counts, compared, records, missing, different, extra, expired: (counts.expired ?? 0) + expired },
    ];
  });
  return Object.fromEntries(entries);
}

/** Sends the differences through one pass for each activity. What the last one lists are the new findings. */
async function revisit(context: StepContext, findings: Findings, activities: string[]): Promise<Outcome> {
  const { session, migration } = context;
  const { operation: asked, operationNumber: operation } = migration.run;
  const nameOf = (activity: string): string => `${REPAIR_PASSES}${sortable(operation)}-${activity}`;
  const mostLanes = await lanesForWrites(session);
  const stages = activities.map((activity): Stage => ({
    name: nameOf(activity),
    activity,
    mostLanes,
    async ranges(earlier) {
      if (asked === 'repair' && earlier.length === 0) await ensureTrueSource(context);
      if (activity === REWRITE) await prepareTargets(session, findings);
      const from = earlier.length > 0 ? earlier.slice(-1) : await loadPasses(session, findings.passes);
      return rangesOfItems(session, from, KINDS);
    },
  }));
  const passes = await runStages(session, stages);
  if (!Array.isArray(passes)) return passes;
  const after: Findings = {
    ...findings,
    ...(await survey(session)),
    operation,
    listedOnly: true,
    passes: passes.slice(-1).map(({ name }) => name),
    counts: countsAfter(findings.counts, passes),
    repair: asked === 'repair' ? totalOf(countsOf(passes.map(({ result }) => result))) : undefined,
  };
  await saveFindings(session, after);
  await dropSuperseded(session, after);
  return DONE;
}

/** Records that were never listed may have changed since, so an operation that leaves none listed verifies anew. */
async function verifyAgain(context: StepContext): Promise<Outcome> {
  const findings = await loadFindings(context.session);
  const operation = context.migration.run.operationNumber;
  if (findings?.operation !== operation) return DONE;
  const left = totalOf(findings.counts);
  return findings.listedOnly && KINDS.some((kind) => left[kind])
    ? DONE
    : verifyAs(context, findings.mode, operation);
}

/** Extras go first: one may hold the `_id` or the unique value that a missing record needs. */
async function repair(context: StepContext): Promise<Outcome> {
  const { session, migration } = context;
  const { options, operationNumber } = migration.run;
  if ((await loadFindings(session))?.operation === operationNumber) return DONE;
  const findings = await ensureRepairable(session, migration, options);
  return revisit(context, findings, options.deleteExtra ? [DELETE_EXTRAS, REWRITE] : [REWRITE]);
}

/** Looks again at what the last verification found. */
async function recheck(context: StepContext): Promise<Outcome> {
  const findings = await loadFindings(context.session);
  const due =
    findings?.complete &&
    findings.mode !== 'off' &&
    findings.operation !== context.migration.run.operationNumber;
  return due ? revisit(context, findings, [RECHECK]) : DONE;
}

async function inTurn(
  context: StepContext,
  ...parts: ((context: StepContext) => Promise<Outcome>)[]
): Promise<Outcome> {
  for (const part of parts) {
    const outcome = await part(context);
    if (outcome.next !== 'done') return outcome;
  }
  return DONE;
}

export const repairStep: Step = {
  name: 'repair',
  phase: 'repair',
  run: (context) =>
    inTurn(context, context.migration.run.options.undo ? undoRepair : repair, recountRejects, verifyAgain),
};

export const replayStep: Step = {
  name: 'replay',
  phase: 'replay',
  run: (context) => inTurn(context, replayRejects, recheck, verifyAgain),
};
