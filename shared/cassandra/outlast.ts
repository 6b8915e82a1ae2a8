import { delayAfter, PATIENCE_MS } from '../database/retry.js';
import { sleep } from '../util/async.js';
import { ServerFault } from './faults.js';
import { Bill } from './server.js';

/** What the requests of one `write` came to. */
export class Outcome extends Bill {
  delayed = false;
}

export function isThrottle(error: unknown): error is ServerFault {
  return error instanceof ServerFault && error.kind === 'throttled';
}

/** Waits out throttles in the middle of a row. Starting over, a row of many writes would never fit a small budget. */
export async function outlast<T>(request: () => Promise<T>, outcome: Outcome): Promise<T> {
  const began = Date.now();
  for (let failures = 0; ; failures++) {
    try {
      return await request();
    } catch (error) {
      if (!isThrottle(error) || Date.now() - began > PATIENCE_MS) throw error;
      outcome.delayed = true;
      await sleep(delayAfter(failures, error.retryAfterMs));
    }
  }
}
