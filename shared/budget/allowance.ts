import { RunningTotal } from './running-total.js';
import type { Claim } from './shares.js';
import { TokenBucket } from './token-bucket.js';

const RECENT_MS = 2000;

/** This process's part of a rate that all workers of a migration share. Closed until a share is granted. */
export class Allowance {
  readonly bucket = new TokenBucket(0);
  readonly #spent = new RunningTotal();
  #openedAt: number | undefined;

  get limiting(): boolean {
    return this.bucket.limitedWithin(RECENT_MS / 2);
  }

  get used(): number {
    const now = performance.now();
    const ms = Math.min(RECENT_MS, now - (this.#openedAt ?? now));
    return this.#spent.perSecond(Math.max(ms, 500), now);
  }

  /** A newcomer has no history to go by, so it asks for everything. */
  get demand(): Claim['demand'] {
    const isNew = performance.now() - (this.#openedAt ?? Infinity) < RECENT_MS;
    return isNew || this.limiting ? null : Math.ceil(this.used * 1.1 + 10);
  }

  grant(share: number): void {
    this.#openedAt ??= performance.now();
    this.bucket.rate = share;
  }

  close(): void {
    this.#openedAt = undefined;
    this.bucket.rate = 0;
  }

  settle(reserved: number, spent: number): void {
    this.#spent.add(spent, performance.now());
    this.bucket.refund(reserved - spent);
  }
}
