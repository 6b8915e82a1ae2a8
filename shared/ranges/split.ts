import { budgetOf } from '../budget/ceiling.js';
import { WRITE_RU_PER_KB } from '../budget/cost-model.js';
import { lanesFor } from '../budget/lanes.js';
import type { Dataset, Side } from '../database/database.js';
import { retrying } from '../database/retry.js';
import type { Limits } from '../job/schema.js';
import type { Session } from '../migration/session.js';
import { mapLimited } from '../util/async.js';
import { clamp } from '../util/numbers.js';
import type { NewRange } from './pass.js';

const MOST_RANGES = 2000;
const RANGES_PER_LANE = 4;
/** Taking up a range costs a few round trips, and on Azure a billed second. */
const LEAST_BYTES = 4 * 1024 * 1024;
const LEAST_RECORDS = 5000;
const LEAST_SECONDS = 30;
/** Keeps a range to minutes on one lane, and leaves enough of them for when the budget is raised. */
const MOST_BYTES = 256 * 1024 * 1024;
/** All are written and then listed within a second, and a partition of Azure Tables takes 2,000 entities in one. */
const MOST_RANGES_BY_SIZE = 600;

/** A range resumes from its cursor, so there need only be enough of them to keep every lane busy to the end. */
function rangeCount({ settings, throughput, records, bytes }: Dataset, limits: Limits): number {
  if (settings.ranges !== undefined) return settings.ranges;
  const budget = budgetOf({ provisioned: throughput.ruPerSecond }, limits.budget);
  const lanes = lanesFor(throughput.metered, { provisioned: budget });
  // Under a budget, the lanes that remain take up the share of one that ends early, so fewer ranges will do.
  const seconds =
    throughput.metered && budget ? (Math.max(records, bytes / 1024) * WRITE_RU_PER_KB) / budget : Infinity;
  const wanted = Math.max(
    lanes * clamp(Math.floor(seconds / LEAST_SECONDS), 1, RANGES_PER_LANE),
    Math.min(bytes / MOST_BYTES, MOST_RANGES_BY_SIZE),
  );
  return clamp(
    Math.ceil(Math.min(wanted, Math.max(bytes / LEAST_BYTES, records / LEAST_RECORDS))),
    1,
    MOST_RANGES,
  );
}

/** The largest datasets come first, so that the small ones fill the lanes at the end. */
export async function splitDatasets(
  session: Session,
  datasets: Dataset[],
  side: Side,
  limits: Limits,
): Promise<NewRange[]> {
  const largestFirst = datasets.toSorted((a, b) => b.bytes - a.bytes);
  const split = await mapLimited(largestFirst, 4, async (dataset) => {
    const access = await session.access(dataset);
    const all = await retrying(() => access.split(side, rangeCount(dataset, limits)));
    return all.map((bounds) => ({ dataset, bounds, size: Math.ceil(dataset.records / all.length) }));
  });
  return split.flat();
}
