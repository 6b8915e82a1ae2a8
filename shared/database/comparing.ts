import type { RawRecord } from './database.js';

/** What verification and repair need of one dataset, beyond reading it. */
export interface Comparer<R extends RawRecord = RawRecord> {
  same?(source: R, target: R): boolean;
}
