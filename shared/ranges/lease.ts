import type { Entry } from '../store/store.js';
import { chunkKey, ITEMS_PER_CHUNK } from './items.js';
import type { Shelf } from './pass.js';
import { addCounts, type Counts, type Range } from './range.js';

/** Many checkpoints long, so that a slow store does not cost a healthy lane its range. */
const LEASE_MS = 15_000;

/** Work that the target has acknowledged. */
export interface Progress {
  /** Where to go on from. Left out, the position stays. */
  cursor?: string;
  counts?: Counts;
  /** Rejects or differences, stored with the counts that include them. */
  items?: readonly object[];
  /** The range is done. */
  last?: boolean;
}

/** A range as it is to be stored, and how many of the unsaved items it vouches for. */
interface Checkpoint {
  range: Range;
  items: number;
}

export class LeaseLost extends Error {
  override readonly name = 'LeaseLost';
}

/** The right to move one range on. Every write is conditional on the last, which fences a holder that was replaced. */
export class Lease {
  #entry: Entry<Range>;
  readonly #range: Range;
  #items: object[] = [];
  #unconfirmed: Checkpoint | undefined;
  #saving: Promise<unknown> = Promise.resolve();

  private constructor(
    private readonly shelf: Shelf,
    private readonly run: string,
    entry: Entry<Range>,
  ) {
    this.#entry = entry;
    this.#range = structuredClone(entry.value);
  }

  /** Undefined when someone else was quicker. */
  static async take(
    shelf: Shelf,
    run: string,
    { key, value, version }: Entry<Range>,
  ): Promise<Lease | undefined> {
    const taken = {
      ...value,
      attempts: value.attempts + 1,
      lease: { run, expiresAt: Date.now() + LEASE_MS },
    };
    const entry = await shelf.store.replace(shelf.partition, key, taken, version);
    return entry && new Lease(shelf, run, entry);
  }

  get key(): string {
    return this.#entry.key;
  }

  /** With all progress so far, checkpointed or not. */
  get range(): Readonly<Range> {
    return this.#range;
  }

  /** By the last checkpoint, someone else may have taken the range by now. */
  get expired(): boolean {
    return Date.now() > (this.#entry.value.lease?.expiresAt ?? 0);
  }

  get unsavedItems(): number {
    return this.#items.length;
  }

  advance({ cursor, counts = {}, items = [], last = false }: Progress): void {
    this.#range.cursor = cursor ?? this.#range.cursor;
    this.#range.done ||= last;
    addCounts(this.#range.counts, counts);
    for (const item of items) this.#items.push(item);
  }

  /** Keeps the first of the parts that the rest of the range has been cut into. */
  divide([kept, ...others]: string[]): void {
    const range = this.#range;
    range.indivisible = kept === undefined || others.length === 0;
    if (kept === undefined || range.indivisible) return;
    const read = range.counts.read ?? 0;
    const size = Math.ceil(Math.max(range.size - read, read / 2) / (others.length + 1));
    range.offcuts = [...(range.offcuts ?? []), ...others.map((bounds) => ({ bounds, size }))];
    Object.assign(range, { bounds: kept, size: read + size });
  }

  /** Says that nothing has been sent beyond the cursor. */
  endCleanly(): void {
    this.#range.cleanEnds = (this.#range.cleanEnds ?? 0) + 1;
  }

  /** Stores the progress, and renews the lease or gives it up. Throws `LeaseLost` when another holder has the range. */
  checkpoint({ release = false } = {}): Promise<void> {
    const saved = this.#saving.then(() => this.#save(release));
    this.#saving = saved.catch(() => undefined);
    return saved;
  }

  async #save(release: boolean): Promise<void> {
    // One that failed may have been stored all the same, and its chunks must then stay as they are.
    if (this.#unconfirmed) await this.#confirm(this.#unconfirmed);
    const range = structuredClone(this.#range);
    const items = this.#items.slice();
    const chunks: { key: string; value: object[] }[] = [];
    for (let start = 0; start < items.length; start += ITEMS_PER_CHUNK) {
      const index = range.chunks[range.attempts] ?? 0;
      chunks.push({
        key: chunkKey(this.key, range.attempts, index),
        value: items.slice(start, start + ITEMS_PER_CHUNK),
      });
      range.chunks[range.attempts] = index + 1;
    }
    range.lease = release ? undefined : { run: this.run, expiresAt: Date.now() + LEASE_MS };
    if (chunks.length > 0) await this.shelf.store.put(this.shelf.partition, chunks);
    await this.#confirm((this.#unconfirmed = { range, items: items.length }));
  }

  /** Safe to repeat: while the range is still in this attempt, a changed version can only be this very write. */
  async #confirm({ range, items }: Checkpoint): Promise<void> {
    const { store, partition } = this.shelf;
    const entry =
      (await store.replace(partition, this.key, range, this.#entry.version)) ??
      (await store.get<Range>(partition, this.key));
    if (entry?.value.attempts !== range.attempts)
      throw new LeaseLost('Another lane has taken the range over.');
    this.#unconfirmed = undefined;
    this.#entry = entry;
    this.#range.chunks = range.chunks;
    this.#items = this.#items.slice(items);
  }
}
