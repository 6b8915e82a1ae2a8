import { activityOf, liveWorkers } from '../budget/board.js';
import type { Migration } from '../migration/migration.js';
import { sum } from '../util/numbers.js';
import type { Range } from './range.js';

/** Calling the lanes in and dealing them out again takes a second or two, and must be worth that. */
const WORTH_MS = 10_000;
/** Several ranges may be cut at once, and each part is an entry of the store. A part that straggles is cut again. */
const MOST_PARTS = 32;

/** One activity's work on a range so far. */
export interface Stint {
  range: Readonly<Range>;
  ms: number;
  records: number;
}

/** How many parts to cut a range into: none, unless it has long to go, lanes are idle, and the budget has room for them. */
export function partsFor(
  { range, ms, records }: Stint,
  head: Migration,
  mostLanes: number,
  now: number,
): number {
  if (range.indivisible || ms < WORTH_MS) return 0;
  const { limiter, ruPerSecond, budget = Infinity } = activityOf(head, now);
  const busy = sum(liveWorkers(head, now), ([, worker]) => worker.lanes);
  if ((limiter !== 'source' && limiter !== 'target') || busy * 2 > mostLanes) return 0;
  const left = range.size - (range.counts.read ?? 0);
  const savedMs = ((left * ms) / Math.max(1, records)) * (1 - ruPerSecond / budget);
  // Far past its estimate, there is no telling how much is left.
  return left < -range.size / 2 || savedMs > WORTH_MS ? Math.min(2 * mostLanes, MOST_PARTS) : 0;
}
