/**
 * How a partition's budget comes back. Cosmos DB's own rule is not published, so there are two.
 * - `bucket` refills continuously and holds one second's worth.
 * - `window` grants a second's worth at the start of every whole second.
 */
export type MeterModel = 'bucket' | 'window';

export interface MeterOptions {
  /** For autoscale, the maximum. */
  ruPerSecond: number;
  /** Decides the number of partitions at creation. Default `manual`. */
  kind?: 'manual' | 'autoscale' | 'shared';
  /** Default `bucket`. */
  model?: MeterModel;
  /** The clock, in milliseconds. Default `performance.now`. */
  now?: () => number;
}

export const MAX_RU_PER_PARTITION = 10_000;
const MANUAL_RU_PER_NEW_PARTITION = 6_000;

interface Partition {
  balance: number;
  refilledAt: number;
}

/**
 * The RU/s of one collection, table or shared database, split evenly over its physical partitions.
 * A request is admitted while its partition's balance is positive and may leave a debt, so a record
 * dearer than a second's budget still passes. Both models carry the debt forward.
 */
export class Meter {
  readonly #model: MeterModel;
  readonly #now: () => number;
  #ruPerSecond: number;
  #partitions: Partition[];

  constructor({ ruPerSecond, kind = 'manual', model = 'bucket', now }: MeterOptions) {
    this.#model = model;
    this.#now = now ?? (() => performance.now());
    this.#ruPerSecond = ensurePositive(ruPerSecond);
    const perPartition = kind === 'manual' ? MANUAL_RU_PER_NEW_PARTITION : MAX_RU_PER_PARTITION;
    this.#partitions = this.#fullPartitions(Math.ceil(ruPerSecond / perPartition));
  }

  get ruPerSecond(): number {
    return this.#ruPerSecond;
  }

  get partitionCount(): number {
    return this.#partitions.length;
  }

  /** Takes effect at once. Partitions are added when the present ones cannot serve it, and never removed. */
  setThroughput(ruPerSecond: number): void {
    for (let index = 0; index < this.partitionCount; index++) this.#refilled(index);
    this.#ruPerSecond = ensurePositive(ruPerSecond);
    const needed = Math.ceil(ruPerSecond / MAX_RU_PER_PARTITION);
    if (needed > this.partitionCount) this.#partitions = this.#fullPartitions(needed);
  }

  /** The partition that holds a key, given as the bytes of its value. */
  partitionOf(key: Uint8Array): number {
    return this.partitionCount === 1 ? 0 : hash(key) % this.partitionCount;
  }

  /** 0 if the partition would admit a request now, else the whole milliseconds until it will. */
  retryAfterMs(partition: number): number {
    const { balance, refilledAt } = this.#refilled(partition);
    if (balance > 0) return 0;
    const debtSeconds = -balance / this.#share;
    if (this.#model === 'bucket') return Math.floor(debtSeconds * 1000) + 1;
    return Math.ceil((Math.floor(debtSeconds) + 1) * 1000 - (refilledAt % 1000));
  }

  /** Charges `ru` and returns 0, or charges nothing and returns the delay of `retryAfterMs`. */
  admit(partition: number, ru: number): number {
    const delay = this.retryAfterMs(partition);
    if (delay === 0) this.charge(partition, ru);
    return delay;
  }

  /** Charges whatever the balance, for a cost known only afterwards. A negative `ru` is a refund. */
  charge(partition: number, ru: number): void {
    this.#refilled(partition).balance -= ru;
  }

  get #share(): number {
    return this.#ruPerSecond / this.partitionCount;
  }

  #fullPartitions(count: number): Partition[] {
    const refilledAt = this.#now();
    return Array.from({ length: count }, () => ({ balance: this.#ruPerSecond / count, refilledAt }));
  }

  #refilled(index: number): Partition {
    const partition = this.#partitions[index];
    if (!partition) throw new RangeError(`There is no partition ${index} among ${this.partitionCount}.`);
    const now = this.#now();
    const seconds =
      this.#model === 'bucket'
        ? (now - partition.refilledAt) / 1000
        : Math.floor(now / 1000) - Math.floor(partition.refilledAt / 1000);
    partition.balance = Math.min(this.#share, partition.balance + seconds * this.#share);
    partition.refilledAt = now;
    return partition;
  }
}

function ensurePositive(ruPerSecond: number): number {
  if (Number.isFinite(ruPerSecond) && ruPerSecond > 0) return ruPerSecond;
  throw new RangeError(`Throughput must be a positive number of RU/s, not ${ruPerSecond}.`);
}

/** FNV-1a, then mixed, because its low bits alone spread consecutive keys in a pattern. */
function hash(bytes: Uint8Array): number {
  let value = 0x811c9dc5;
  for (const byte of bytes) value = Math.imul(value ^ byte, 0x01000193);
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return (value ^ (value >>> 16)) >>> 0;
}
