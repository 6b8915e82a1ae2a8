import type { Budget } from '../job/schema.js';
import { clamp } from '../util/numbers.js';
import { budgetOf, type Capacity } from './ceiling.js';

/** One physical partition's worth: a lane keeps up with it on a fraction of a core. */
const RU_PER_LANE = 10_000;
const UNPACED_LANES = 4;
/** A target that has taken all that the lanes could send is tried with lanes for this much more. */
const REACH = 4;

/** How many lanes it takes to spend a budget. The smallest needs one instance; above it, a second lane fills the gaps of the first. */
export function lanesFor(metered: boolean, capacity: Capacity, budget?: Budget): number {
  if (!metered) return UNPACED_LANES;
  const ruPerSecond = budgetOf(capacity, budget);
  if (ruPerSecond !== undefined && ruPerSecond <= 1000) return 1;
  return clamp(Math.ceil((ruPerSecond ?? REACH * (capacity.reached ?? 0)) / RU_PER_LANE), 2, 1000);
}
