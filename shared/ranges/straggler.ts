import { activityOf, liveWorkers } from '../budget/board.js';
import type { Migration } from '../migration/migration.js';
import { sum } from '../util/numbers.js';
import type { Range } from './range.js';

/** Calling the lanes in and dealing them out again takes a second or two, and must be worth that. */
const WORTH_MS = 10_000;

/** One activity's work on a range so far. */
export interface Stint {
  range: Readonly<Range>;
  ms: number;
  records: number;
}

/** Whether a range should be cut up: it has long to go, lanes are idle, and no budget would hold more of them back. */
export function isStraggling(
  { range, ms, records }: Stint,
  head: Migration,
  mostLanes: number,
  now: number,
): boolean {
  if (range.indivisible || ms < WORTH_MS) return false;
  const { limiter } = activityOf(head, now);
  const busy = sum(liveWorkers(head, now), ([, worker]) => worker.lanes);
  if ((limiter !== 'source' && limiter !== 'target') || busy * 2 > mostLanes) return false;
  const left = range.size - (range.counts.read ?? 0);
  // Far past its estimate, there is no telling how much is left.
  return left < -range.size / 2 || (left * ms) / Math.max(1, records) > WORTH_MS;
}
