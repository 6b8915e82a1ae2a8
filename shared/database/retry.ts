import { backoffMs, sleep } from '../util/async.js';
import { Fault } from './fault.js';

/** Waiting inside an activity is billed, so a fault that lasts longer is left to a durable timer. */
export const PATIENCE_MS = 10_000;

export function delayAfter(failures: number, retryAfterMs?: number): number {
  return retryAfterMs === undefined
    ? backoffMs(failures, 100, 2000)
    : retryAfterMs + backoffMs(failures, 4, 500);
}

/** Repeats a request that is safe to repeat while its faults are brief ones. */
export async function retrying<T>(request: () => Promise<T>, signal?: AbortSignal): Promise<T> {
  const began = Date.now();
  for (let failures = 0; ; failures++) {
    signal?.throwIfAborted();
    try {
      return await request();
    } catch (error) {
      if (!(error instanceof Fault) || !error.passing) throw error;
      const delay = delayAfter(failures, error.retryAfterMs);
      if (Date.now() + delay - began > PATIENCE_MS) throw error;
      await sleep(delay, signal);
    }
  }
}
