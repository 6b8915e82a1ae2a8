import type { OrchestrationContext } from 'durable-functions';
import type { LaneInput } from '../../shared/migration/outcome.js';
import { call, type Steps, STEPS_PER_EXECUTION, wait } from './call.js';

export const LANE = 'lane';

export interface LaneResult {
  crashed?: string;
}

/** Works through ranges, one activity at a time, until none is left for it. Waits happen here, where they cost nothing. */
export function* lane(context: OrchestrationContext): Steps<LaneResult> {
  const input = context.df.getInput<LaneInput>();
  let { memo } = input;
  for (let steps = 0; steps < STEPS_PER_EXECUTION; steps++) {
    const outcome = yield* call(context, input.activity, { ...input, memo });
    if (outcome.next === 'crashed') return { crashed: outcome.message };
    if (outcome.next !== 'again') return {};
    memo = outcome.memo;
    yield* wait(context, outcome.waitMs);
  }
  context.df.continueAsNew({ ...input, memo });
  return {};
}
