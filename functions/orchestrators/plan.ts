import type { OrchestrationContext } from 'durable-functions';
import { call, type Steps } from './call.js';

export const PLAN = 'plan';
export const MAKE_PLAN = 'makePlan';

/** A plan may take longer than an HTTP request can. Its job and its result go through the store. */
export function* plan(context: OrchestrationContext): Steps<object> {
  const outcome = yield* call(context, MAKE_PLAN, context.df.getInput<{ id: string }>());
  if (outcome.next === 'crashed') throw new Error(outcome.message);
  return {};
}
