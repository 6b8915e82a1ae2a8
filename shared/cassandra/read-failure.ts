import { CODE, ServerFault } from './faults.js';

/** A replica gave up on a read. That is what it does after more tombstones than `tombstone_failure_threshold`. */
export function isReadFailure(error: unknown): error is ServerFault {
  return error instanceof ServerFault && error.code === CODE.readFailure;
}

/** Nothing in place of such a failure. */
export function unlessReadFails<T>(read: Promise<T>): Promise<T | undefined> {
  return read.catch((error: unknown) => {
    if (isReadFailure(error)) return undefined;
    throw error;
  });
}
