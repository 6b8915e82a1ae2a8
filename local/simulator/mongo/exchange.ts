import { setTimeout } from 'node:timers/promises';
import type { Document } from 'mongodb';
import type { Catalog } from './catalog.js';
import { failureIn, Refusal, throttled, timedOut, type Failure } from './failures.js';
import type { Fault, Interceptor } from './faults.js';
import type { Offer } from './offer.js';
import { buildDocument, encodeFields } from './raw-bson.js';
import type { Settings } from './settings.js';
import type { ChargeKind, Recorder } from './stats.js';
import type { Upstream } from './upstream.js';
import { isOk, type Request } from './wire.js';

/** What all connections share. */
export interface Account {
  /** The simulator's own `host:port`. */
  address: string;
  settings: Settings;
  catalog: Catalog;
  recorder: Recorder;
  interceptor: Interceptor | undefined;
}

/** One command on its way through the simulator, with what it has cost and how long it was held. */
export class Exchange {
  readonly account: Account;
  readonly request: Request;
  readonly upstream: Upstream;
  fault: Fault | undefined;
  ru = 0;
  /** Time spent in server-side retry. */
  waitedMs = 0;

  constructor(account: Account, request: Request, upstream: Upstream) {
    this.account = account;
    this.request = request;
    this.upstream = upstream;
  }

  /** Sends the request to mongod as it came. */
  forward(): Promise<Buffer> {
    return this.upstream.send(this.request.body, this.request.sequences);
  }

  /** Runs a command of the simulator's own with the client's rights. If mongod refuses, so does the request. */
  async run(command: Document, ...rawFields: Buffer[]): Promise<void> {
    const own = encodeFields({ ...command, $db: this.request.database });
    const reply = await this.upstream.send(buildDocument([own, ...rawFields]));
    if (!isOk(reply)) throw Refusal.of(failureIn(reply));
  }

  sleep(ms: number): Promise<void> {
    return setTimeout(ms, undefined, { signal: this.upstream.closed });
  }

  /** How long until all these partitions admit a request; 0 if they do now. */
  delayOf({ meter }: Offer, partitions: readonly number[]): number {
    if (!this.account.settings.metered) return 0;
    return partitions.reduce((longest, partition) => Math.max(longest, meter.retryAfterMs(partition)), 0);
  }

  /** For spent partitions: 16500, or with server-side retry a wait that ends in admission or code 50. */
  async throttle(offer: Offer, partitions: readonly number[], delayMs: number): Promise<Failure | undefined> {
    const { settings } = this.account;
    if (!settings.serverSideRetry) return throttled(delayMs, settings);
    for (let delay = delayMs; delay > 0; delay = this.delayOf(offer, partitions)) {
      const leftMs = settings.serverSideRetryTimeoutMs - this.waitedMs;
      if (leftMs <= 0) return timedOut(true);
      const start = performance.now();
      await this.sleep(Math.min(delay, leftMs));
      this.waitedMs += performance.now() - start;
    }
    return undefined;
  }

  /** Takes `ru` evenly from the partitions; a negative amount gives it back. */
  debit({ meter }: Offer, partitions: readonly number[], ru: number): void {
    if (!this.account.settings.metered) return;
    for (const partition of partitions) meter.charge(partition, ru / partitions.length);
  }

  /** Enters a final charge in the statistics. */
  record({ owner }: Offer, kind: ChargeKind, ru: number, at = Date.now()): void {
    this.ru += ru;
    this.account.recorder.charge(owner, kind, ru, at);
  }
}
