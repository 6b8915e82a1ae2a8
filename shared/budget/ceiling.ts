import type { Budget } from '../job/schema.js';

/** Left unused, because requests reach the target less evenly than they leave. */
const PROVISIONED_USE = 0.985;
export const CAP_USE = 0.99;
/** A throughput found from throttles is sought again after this long, as it may have been raised. */
const FOUND_LASTS_MS = 300_000;

/** What is known of one owner's throughput. */
export interface Capacity {
  provisioned?: number;
  /** From throttles; or `assumed`, from what the job created on a target that cannot be asked. */
  found?: { ruPerSecond: number; at: number; assumed?: boolean };
  /** The most that has been sent while neither throttles nor a budget held it back. */
  reached?: number;
}

/** The RU/s that all workers together may send to one owner; `Infinity` leaves it to the target's throttles. */
export function ownerCeiling(capacity: Capacity, budget: Budget | undefined, now: number): number {
  const part = (budget?.percent ?? 100) / 100;
  if (capacity.provisioned !== undefined) return capacity.provisioned * part * PROVISIONED_USE;
  const { found } = capacity;
  if (found && (part < 1 || found.assumed) && now - found.at < FOUND_LASTS_MS) {
    return found.ruPerSecond * part * PROVISIONED_USE;
  }
  return Infinity;
}

/** The RU/s that the job means to use of one owner, as far as that is known. */
export function budgetOf(capacity: Capacity, budget: Budget | undefined): number | undefined {
  const whole = capacity.provisioned ?? capacity.found?.ruPerSecond;
  if (whole === undefined) return budget?.ruPerSecond;
  return Math.min((whole * (budget?.percent ?? 100)) / 100, budget?.ruPerSecond ?? Infinity);
}
