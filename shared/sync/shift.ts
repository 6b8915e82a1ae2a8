import { setMaxListeners } from 'node:events';
import { budgetOf } from '../budget/ceiling.js';
import { SMALLEST_RU_PER_SECOND } from '../budget/congestion.js';
import type { Member } from '../budget/crew.js';
import type { Pacer } from '../budget/pacer.js';
import type { Dataset } from '../database/database.js';
import { isCurrent, type Migration } from '../migration/migration.js';
import type { Session } from '../migration/session.js';
import { Lease, LeaseLost } from '../ranges/lease.js';
import type { Shelf } from '../ranges/pass.js';
import type { RangeWork } from '../ranges/range-work.js';
import { type Counts, isLeased, type Range } from '../ranges/range.js';
import { throughputNow } from '../target/boost.js';
import { sleep } from '../util/async.js';
import { Semaphore } from '../util/semaphore.js';
import { DATASETS_AT_ONCE, type SyncState } from './state.js';

const FEED_KEY = 'sync:feed';
const CHECKPOINT_MS = 1000;
/** Longer than a write can be under way, with server-side retry and the driver's time-out. */
const DOUBT_MS = 180_000;

/** How far one dataset's feed has been applied. */
export interface StreamState {
  position: string;
  /** Every change before this time has been applied. */
  syncedTo: number;
  /** The moment that it is on its way to, and when that was. It stays until it is reached: a busy cluster's moves on. */
  goal?: { moment: string; at: number };
  /** The changes that it has applied. */
  changes?: number;
  /** Of its latest write, which an expiry is not: when that was made, and the writes of all streams up to it. */
  changedAt?: number;
  writesSoFar?: number;
  /** Subjects whose living record it deleted before their event came, which must not then pass for an expiry. */
  deletedAhead?: string[];
  /** Its last poll found nothing. */
  quiet?: boolean;
  /** It has subjects to recheck; parked records to try again. */
  unchecked?: boolean;
  retry?: boolean;
  parked?: number;
  rechecked?: { cutover: number; after?: string };
}

export interface FeedState {
  /** By `routeOf`. */
  streams: Record<string, StreamState>;
  /** Until then a write of an earlier holder, or one that got no answer, may still land. */
  doubtUntil: number;
  /** When the newest write was made, and when a change was last applied. */
  changedAt?: number;
  activeAt?: number;
  /** All streams have been caught up at once. */
  caughtUp?: boolean;
}

function stateOf({ cursor }: Readonly<Range>): FeedState {
  return cursor === undefined ? { streams: {}, doubtUntil: 0 } : (JSON.parse(cursor) as FeedState);
}

export async function loadFeed(shelf: Shelf): Promise<{ state: FeedState; counts: Counts } | undefined> {
  const range = (await shelf.store.get<Range>(shelf.partition, FEED_KEY))?.value;
  return range && { state: stateOf(range), counts: range.counts };
}

/** One activity's right to apply changes. The feeds are one range, whose cursor holds their positions. */
export class Shift {
  readonly state: FeedState;
  /** The run is to stop, or the lease is lost. */
  readonly signal: AbortSignal;
  readonly stopped = new Error('The run was told to stop.');
  readonly #abort = new AbortController();
  readonly #members: Member[] = [];
  readonly #pacers = new Map<number, Pacer>();
  readonly #turns = new Semaphore(DATASETS_AT_ONCE);
  readonly #checkpoints: Promise<void>;

  private constructor(
    readonly session: Session,
    /** As of the last checkpoint. */
    public migration: Migration,
    readonly sync: SyncState,
    private readonly lease: Lease,
  ) {
    this.signal = this.#abort.signal;
    setMaxListeners(0, this.signal);
    this.state = stateOf(lease.range);
    // The first holder follows the lanes of the copy, any of which may have left a write behind.
    const { attempts, cleanEnds = 0 } = lease.range;
    if (attempts === 1 || attempts - 1 > cleanEnds + (lease.range.counts.uncleanEnds ?? 0)) {
      this.doubt();
      this.count({ uncleanEnds: attempts - 1 - cleanEnds - (lease.range.counts.uncleanEnds ?? 0) });
      for (const stream of Object.values(this.state.streams)) stream.unchecked = stream.retry = true;
    }
    this.#checkpoints = this.#keepCheckpointing();
  }

  /** Nothing while another activity of this run has the feeds. */
  static async take(session: Session, migration: Migration, sync: SyncState): Promise<Shift | undefined> {
    const { store, partition, ref } = session;
    const first: Range = {
      dataset: 0,
      bounds: '',
      size: 0,
      counts: {},
      done: false,
      attempts: 0,
      chunks: {},
    };
    const entry =
      (await store.get<Range>(partition, FEED_KEY)) ?? (await store.create(partition, FEED_KEY, first));
    if (!entry || isLeased(entry.value, ref.token, Date.now())) return undefined;
    const lease = await Lease.take(session, ref.token, entry);
    return lease && new Shift(session, migration, sync, lease);
  }

  get counts(): Counts {
    return this.lease.range.counts;
  }

  /** The changes so far that were no expiry. */
  get writes(): number {
    return (this.counts.applied ?? 0) - (this.counts.expired ?? 0);
  }

  get inDoubt(): boolean {
    return Date.now() < this.state.doubtUntil;
  }

  doubt(): void {
    this.state.doubtUntil = Date.now() + DOUBT_MS;
  }

  count(counts: Counts): void {
    this.lease.advance({ counts });
  }

  /** Bounds the records in memory. A holder that was frozen for longer than its lease goes no further. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    return this.#turns.use(() => {
      if (this.lease.expired) this.abort(new LeaseLost('The lease on the feeds has run out.'));
      this.signal.throwIfAborted();
      return work();
    });
  }

  abort(reason: unknown): void {
    this.#abort.abort(reason);
  }

  /** RU/s, as far as they are known. */
  rateOf({ id, throughput }: Dataset): number {
    if (!throughput.metered) return Infinity;
    const rate = this.#pacers.get(id)?.rate ?? Infinity;
    const planned = budgetOf({ provisioned: throughput.ruPerSecond }, this.migration.limits.budget);
    return rate > 0 && rate < Infinity ? rate : (planned ?? 10 * SMALLEST_RU_PER_SECOND);
  }

  /** Takes a share of the dataset's budget, until the shift ends. A quiet dataset never asks for one. */
  async workOn(dataset: Dataset): Promise<RangeWork> {
    const { session, migration, lease, signal } = this;
    const member: Member = {
      throughput: dataset.throughput,
      readThroughput: () => throughputNow(session, dataset),
      limiter: () => 'source',
      onRenewal: (head) => this.#heed(head),
    };
    this.#members.push(member);
    const pacer = await session.crew.join(member, migration.limits);
    this.#pacers.set(dataset.id, pacer);
    return {
      session,
      migration,
      pass: 'sync',
      range: lease.range,
      dataset,
      access: await session.access(dataset),
      pacer,
      windingDown: signal,
      signal,
      limiter: 'target',
      commit: ({ counts = {} }) => Promise.resolve(this.count(counts)),
      checkpoint: () => this.#checkpoint(),
    };
  }

  /** After an abort a write may still be under way, which the next holder learns from the missing clean end. */
  async end(): Promise<void> {
    if (!this.signal.aborted) this.lease.endCleanly();
    this.abort(this.stopped);
    for (const member of this.#members) this.session.crew.leave(member);
    await this.#checkpoints;
    await this.#checkpoint(true);
  }

  #heed(head: Migration): void {
    this.migration = head;
    if (!isCurrent(head, this.session.ref)) this.abort(this.stopped);
  }

  #checkpoint(release = false): Promise<void> {
    this.lease.advance({ cursor: JSON.stringify(this.state) });
    return this.lease.checkpoint({ release });
  }

  async #keepCheckpointing(): Promise<void> {
    for (;;) {
      await sleep(CHECKPOINT_MS, this.signal);
      if (this.signal.aborted) return;
      try {
        await this.#checkpoint();
        this.#heed(await this.session.engine.migrations.find(this.session.ref.id));
      } catch (error) {
        if (error instanceof LeaseLost || this.lease.expired) this.abort(error);
      }
    }
  }
}
