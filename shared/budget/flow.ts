import { PATIENCE_MS } from '../database/retry.js';
import { Congestion } from './congestion.js';
import { TokenBucket } from './token-bucket.js';

/** Requests that are slowed together when the target throttles them: all of an owner's, or those of one hot key. */
export class Flow {
  readonly congestion: Congestion;
  readonly bucket: TokenBucket;

  constructor(throughputKnown: boolean) {
    this.congestion = new Congestion(throughputKnown);
    this.bucket = new TokenBucket(this.congestion.limit);
  }

  limitTo(most: number): void {
    this.bucket.rate = this.congestion.limit = Math.min(this.congestion.limit, most);
  }

  accepted(ru: number): void {
    if (ru === 0) return;
    this.congestion.accepted(ru, performance.now(), this.bucket.limitedWithin(200));
    if (this.bucket.rate !== this.congestion.limit) this.bucket.rate = this.congestion.limit;
  }

  throttled(ru: number, sentAt: number, rate: number, retryAfterMs: number | undefined): void {
    if (!this.congestion.throttled(ru, sentAt, performance.now(), rate)) return;
    this.bucket.rate = this.congestion.limit;
    this.bucket.hold(Math.min(retryAfterMs ?? 0, PATIENCE_MS));
  }
}
