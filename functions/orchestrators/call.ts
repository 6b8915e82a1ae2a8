import type { OrchestrationContext, Task } from 'durable-functions';
import type { Outcome } from '../../shared/migration/outcome.js';

export type Steps<T> = Generator<Task, T, unknown>;

/** An execution's history is replayed on every step, so it starts afresh after this many. */
export const STEPS_PER_EXECUTION = 12;
const MOST_CRASHES = 8;

/** The activity threw every time, as it does when the store is down or its process keeps being killed. */
export interface Crashed {
  next: 'crashed';
  message: string;
}

export function* wait({ df }: OrchestrationContext, ms: number): Steps<void> {
  if (ms > 0) yield df.createTimer(new Date(df.currentUtcDateTime.getTime() + ms));
}

/** Activities answer with an outcome; one that throws instead is called again, for about four minutes. */
export function* call(
  context: OrchestrationContext,
  activity: string,
  input: object,
): Steps<Outcome | Crashed> {
  for (let crashes = 1; ; crashes++) {
    try {
      return (yield context.df.callActivity(activity, input)) as Outcome;
    } catch (error) {
      const message = error instanceof Error ? error.message.slice(0, 500) : `${activity} failed.`;
      if (crashes === MOST_CRASHES) return { next: 'crashed', message };
    }
    yield* wait(context, 2 ** crashes * 1000);
  }
}
