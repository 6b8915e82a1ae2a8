import type { Throughput } from '../database/database.js';
import { clamp } from '../util/numbers.js';
import { Allowance } from './allowance.js';
import { Flow } from './flow.js';
import { RunningTotal } from './running-total.js';
import type { TokenBucket } from './token-bucket.js';

/** What a paced request turned out to cost. */
export interface Spending {
  ru: number;
  /** RU's worth of it that the target refused or held back. */
  throttledRu?: number;
  retryAfterMs?: number;
}

/** To be called exactly once, when the request has been answered. */
export type Settle = (spending: Spending) => void;

/** Paces this process's requests to one owner of throughput: reserve before, settle after. */
export class Pacer {
  readonly allowance = new Allowance();
  readonly flow: Flow;
  readonly throttles = new RunningTotal();
  #throttledAt = -Infinity;
  #searchEndedAt = Infinity;

  constructor(
    readonly throughput: Throughput,
    private readonly jobAllowance: Allowance,
    capRuPerSecond: number | undefined,
  ) {
    // A cap is taken at its word until the target says otherwise: searching up to it would only waste time.
    this.flow = new Flow((throughput.ruPerSecond ?? capRuPerSecond) !== undefined);
  }

  /** RU/s that this process may send now. */
  get rate(): number {
    return Math.min(...this.#buckets().map((bucket) => bucket.rate));
  }

  /** Whether what gets through now is what the target can take. */
  get saturated(): boolean {
    const now = performance.now();
    return now - this.#throttledAt < 3000 && now - this.#searchEndedAt > 2000;
  }

  /** Whether nothing but this process's own speed has limited it so far. */
  get unhindered(): boolean {
    return this.#throttledAt === -Infinity && !this.#buckets().some((bucket) => bucket.limitedWithin(1000));
  }

  /** For when a ceiling is about to be lifted: the rate then creeps up from there, rather than leaps. */
  feelOnwards(): void {
    const share = this.allowance.bucket.rate;
    if (share > 0) this.flow.limitTo(share);
  }

  /** Small enough to keep the load even, large enough that round trips do not dominate. */
  batchRu(hot?: Flow): number {
    const rate = Math.min(this.rate, hot?.bucket.rate ?? Infinity);
    return clamp(20, rate * 0.04, rate * 0.1);
  }

  /** Waits until `ru` may be spent. Throttles of a request with a `hot` flow slow only that flow. */
  async reserve(ru: number, signal: AbortSignal, hot?: Flow): Promise<Settle> {
    for (const bucket of this.#buckets(hot)) await bucket.take(ru, signal);
    const sentAt = performance.now();
    return ({ ru: spent, throttledRu = 0, retryAfterMs }) => {
      if (!this.throughput.metered) return;
      this.allowance.settle(ru, spent);
      this.jobAllowance.settle(ru, spent);
      // A flow pays for what was refused, up to a quarter of a second: given back, it would be spent again at once.
      for (const flow of hot ? [hot, this.flow] : [this.flow]) {
        flow.bucket.refund(ru - spent - Math.min(throttledRu, flow.bucket.rate / 4));
        flow.accepted(spent);
      }
      if (throttledRu === 0) return;
      this.#throttledAt = performance.now();
      this.#searchEndedAt = Math.min(this.#searchEndedAt, this.#throttledAt);
      this.throttles.add(1, this.#throttledAt);
      (hot ?? this.flow).throttled(throttledRu, sentAt, this.rate, retryAfterMs);
    };
  }

  #buckets(hot?: Flow): TokenBucket[] {
    if (!this.throughput.metered) return [];
    return [...(hot ? [hot.bucket] : []), this.flow.bucket, this.allowance.bucket, this.jobAllowance.bucket];
  }
}
