import { clamp } from '../util/numbers.js';

/** One physical partition's worth: a lane keeps up with it on a fraction of a core. */
const RU_PER_LANE = 10_000;
const UNPACED_LANES = 4;

/** How many lanes it takes to spend a budget. The smallest needs one instance; above it, a second lane fills the gaps of the first. */
export function lanesFor(metered: boolean, ruPerSecond: number | undefined): number {
  if (!metered) return UNPACED_LANES;
  if (ruPerSecond === undefined) return 2;
  return ruPerSecond <= 1000 ? 1 : clamp(Math.ceil(ruPerSecond / RU_PER_LANE), 2, 1000);
}
