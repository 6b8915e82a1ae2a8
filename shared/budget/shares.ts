import { sum } from '../util/numbers.js';

/** One worker's part in one rate. */
export interface Claim {
  /** What it may spend per second. */
  share: number;
  /** What it could use; null for "more than it has". */
  demand: number | null;
  /** What it has lately spent per second. */
  used: number;
}

/** Max-min fairness: modest demands are met, the others get equal parts, and what nobody wants is spread evenly. */
export function fairShare(
  total: number,
  demand: number | null,
  otherDemands: readonly (number | null)[],
): number {
  const demands = [demand, ...otherDemands].map((each) => each ?? Infinity).sort((a, b) => a - b);
  const own = demand ?? Infinity;
  let left = total;
  for (const [index, next] of demands.entries()) {
    const level = left / (demands.length - index);
    if (next >= level) return Math.min(own, level);
    left -= next;
  }
  return own + left / demands.length;
}

/** A worker takes its fair share only as the others give it up, so that the shares never add up to more than the total. */
export function nextShare(
  total: number,
  demand: number | null,
  others: readonly Claim[],
): { share: number; short: boolean } {
  const fair = fairShare(
    total,
    demand,
    others.map((claim) => claim.demand),
  );
  const free = Math.max(0, total - sum(others, (claim) => claim.share));
  return { share: Math.min(fair, free), short: free < fair * 0.9 };
}
