import { RunningTotal } from './running-total.js';

/** Cosmos DB's smallest throughput: the search for an unknown one starts here. */
export const SMALLEST_RU_PER_SECOND = 400;
const SEARCH_DOUBLING_MS = 400;
/** Partitions fill unevenly, so a few throttles are the price of a full budget and no reason to slow down. */
const TOLERATED_SHARE = 0.005;
const BELOW_MEASURED = 0.98;

/**
 * The rate that the target will take, learnt from its throttles. It finds a throughput that the target does not
 * tell, and gives way to a live application or a hot partition. Does no I/O; times are passed in, in milliseconds.
 */
export class Congestion {
  /** RU/s. `Infinity` while nothing speaks against the provisioned figure. */
  limit: number;
  #searching: boolean;
  #cutAt = -Infinity;
  #grownAt = -Infinity;
  #calmMs = 0;
  /** What got through before the present run of cuts. After a storm, half of it is regained quickly. */
  #former = { rate: 0, at: 0 };
  readonly #accepted = new RunningTotal();
  readonly #refused = new RunningTotal();
  #throttles: { at: number; acceptedBefore: number }[] = [];

  constructor(throughputKnown: boolean) {
    this.#searching = !throughputKnown;
    this.limit = throughputKnown ? Infinity : SMALLEST_RU_PER_SECOND;
  }

  /** `limiting`: the limit held work back. One that is not reached has not been tried, and must not grow. */
  accepted(ru: number, now: number, limiting: boolean): void {
    this.#accepted.add(ru, now);
    const ms = Math.min(now - Math.max(this.#grownAt, this.#cutAt), this.#searching ? 250 : 5000);
    this.#grownAt = now;
    if (!limiting) return;
    if (this.#searching) {
      this.limit *= 2 ** (ms / SEARCH_DOUBLING_MS);
      return;
    }
    // Slowly near the rate that was refused, then ever faster: the throughput may have been raised.
    this.#calmMs += ms;
    const recovering = this.limit < this.#former.rate / 2 && now - this.#cutAt > 500;
    const growthPerSecond = recovering ? 2 : Math.min(0.7, 0.005 + 0.006 * (this.#calmMs / 1000) ** 2);
    this.limit *= 1 + (growthPerSecond * ms) / 1000;
  }

  /** `rate` is what was being sent at. Returns whether the limit was cut. */
  throttled(ru: number, sentAt: number, now: number, rate: number): boolean {
    this.#refused.add(ru, now);
    // While the target takes nothing, there is nothing to learn: each request backs off by itself.
    if (sentAt <= this.#cutAt || this.#grownAt < this.#cutAt) return false;
    const refusedShare = this.#refused.perSecond(2000, now) / this.#accepted.perSecond(2000, now);
    if (!this.#searching && refusedShare < TOLERATED_SHARE) return false;

    const lastSecond = this.#accepted.perSecond(1000, now);
    // The search overshoots, and the target's saved-up second hid it.
    const measured = this.#searching
      ? lastSecond * 0.6
      : Math.min(lastSecond, this.#sinceEarlierThrottle(now));
    if (!this.#searching && now - this.#cutAt > 700) this.#former = { rate: lastSecond, at: now };
    // Cuts compound, and a storm of a few seconds would otherwise bring the rate to nothing.
    const inStorm = this.#former.rate / 8 / 2 ** ((now - this.#former.at) / 4000);
    const sending = Math.min(this.limit, rate);
    const before = Number.isFinite(sending) ? sending : 2 * lastSecond || SMALLEST_RU_PER_SECOND;
    // A second of dear records holds too few of them to measure by.
    const fewest = Math.min(before, Math.max(20, ru));
    const least = this.#searching ? fewest : Math.max(fewest, lastSecond / 2, before / 4, inStorm);
    this.limit = Math.max(least, Math.min(before, measured) * BELOW_MEASURED);
    // A guess, or a deep cut, may be well below the truth, so growth starts brisk after it.
    this.#calmMs = this.#searching || this.limit < 0.7 * lastSecond ? 5000 : 0;
    this.#searching = false;
    this.#cutAt = now;
    this.#throttles = this.#throttles.filter(({ at }) => now - at < 4000);
    this.#throttles.push({ at: now, acceptedBefore: this.#accepted.total });
    return true;
  }

  /** The target had nothing saved up at either throttle, so what it took in between is its rate. */
  #sinceEarlierThrottle(now: number): number {
    const earlier = this.#throttles.findLast(({ at }) => now - at > 250 && now - at < 1000);
    return earlier ? ((this.#accepted.total - earlier.acceptedBefore) * 1000) / (now - earlier.at) : Infinity;
  }
}
