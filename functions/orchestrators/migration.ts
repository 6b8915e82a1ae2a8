import type { OrchestrationContext } from 'durable-functions';
import type { Operation, RunRef } from '../../shared/migration/migration.js';
import type { FanOut, FinishInput, LaneInput, Memo } from '../../shared/migration/outcome.js';
import { call, type Steps, STEPS_PER_EXECUTION, wait } from './call.js';
import { LANE, type LaneResult } from './lane.js';

export const MIGRATION = 'migration';

/** The activities that make up each operation, in order. */
const STEPS: Record<Operation, string[]> = {
  migrate: [
    'assess',
    'window',
    'position',
    'prepare',
    'ground',
    'split',
    'tune',
    'copy',
    'settle',
    'catchUp',
    'indexes',
    'sync',
    'verify',
    'expiry',
    'prove',
  ],
  verify: ['assess', 'verify', 'prove'],
  repair: ['assess', 'repair', 'prove'],
  replay: ['assess', 'replay', 'prove'],
};

interface MigrationInput extends RunRef {
  /** Set when it continues as new: the step it had reached, and the fan-outs so far. */
  step?: string;
  memo?: Memo;
  fanOuts?: number;
  /** Set in one branch of a fork: the steps that it takes. */
  branch?: string[];
}

/** Branches run side by side, each as an orchestration of its own. */
function* fork({ df }: OrchestrationContext, ref: RunRef, branches: string[][], number: number): Steps<void> {
  yield df.Task.all(
    branches.map((branch, index) =>
      df.callSubOrchestrator(
        MIGRATION,
        { ...ref, branch } satisfies MigrationInput,
        `${df.instanceId}_${number}_${index}`,
      ),
    ),
  );
}

/** One `Task.all` over all lanes: the SDK schedules a task again if it is put into a second compound task. */
function* fanOut(
  { df }: OrchestrationContext,
  ref: RunRef,
  work: FanOut,
  number: number,
): Steps<string | undefined> {
  const { activity, pass, lanes, round } = work;
  const tasks = lanes.map((memo, lane) => {
    const input: LaneInput = { ...ref, activity, pass, round, memo };
    return df.callSubOrchestrator(LANE, input, `${df.instanceId}_${number}_${lane}`);
  });
  const results = (yield df.Task.all(tasks)) as LaneResult[];
  return results.find((result) => result.crashed !== undefined)?.crashed;
}

/** Takes one run through its steps. The steps decide, from the store; this only calls, waits and fans out. */
export function* migration(context: OrchestrationContext): Steps<object> {
  const input = context.df.getInput<MigrationInput>();
  const ref: RunRef = { id: input.id, token: input.token, operation: input.operation };
  const { branch } = input;
  const steps = branch ?? STEPS[ref.operation];
  let { step = steps[0], memo = {}, fanOuts = 0 } = input;
  let crashed: string | undefined;

  for (let calls = 0; step !== undefined && crashed === undefined; calls++) {
    if (calls === STEPS_PER_EXECUTION) {
      context.df.continueAsNew({ ...ref, step, memo, fanOuts, branch });
      return {};
    }
    const outcome = yield* call(context, step, { ...ref, memo });
    memo = outcome.next === 'again' ? outcome.memo : {};
    if (outcome.next === 'stop') break;
    if (outcome.next === 'done') step = steps[steps.indexOf(step) + 1];
    if (outcome.next === 'again') yield* wait(context, outcome.waitMs);
    if (outcome.next === 'fan-out') crashed = yield* fanOut(context, ref, outcome, fanOuts++);
    if (outcome.next === 'fork') yield* fork(context, ref, outcome.branches, fanOuts++);
    if (outcome.next === 'crashed') crashed = outcome.message;
  }

  // A branch that has crashed ends the run itself, as the other would wait for it for ever.
  if (branch && crashed === undefined) return {};
  const finished = yield* call(context, 'finish', { ...ref, crashed } satisfies FinishInput);
  if (finished.next === 'crashed') throw new Error(finished.message);
  if (!branch) yield* call(context, 'notify', ref);
  return {};
}
