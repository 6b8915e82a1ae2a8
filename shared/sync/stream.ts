import { WRITE_RU_PER_KB } from '../budget/cost-model.js';
import type { Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import type { Change, Feed, Tracker } from '../database/tracking.js';
import { Refusal } from '../errors.js';
import { clamp } from '../util/numbers.js';
import { formatCount } from '../util/format.js';
import { bytesEachOf } from '../verify/counterpart.js';
import { Applier, type Manner } from './applier.js';
import { listChanged, noteChanged, Parking } from './backlog.js';
import type { Shift, StreamState } from './shift.js';
import { PASSING_REFUSALS } from './state.js';

const MOST_CHANGES = 5000;
const MOST_BYTES = 8 * 1024 * 1024;
/** How long the writes of one batch may take, if no two of its changes are to one record. */
const BATCH_SECONDS = 5;
const RECHECK_AFTER_MS = 5000;
/** One is enough to refuse a cutover. */
const MOST_DELETED_AHEAD = 10;

/** One dataset's feed, for one shift. */
export class Stream {
  #applier: Promise<Applier> | undefined;
  #parking: Promise<Parking> | undefined;

  constructor(
    private readonly shift: Shift,
    private readonly dataset: Dataset,
    private readonly tracker: Tracker,
    private readonly feed: Feed,
    readonly state: StreamState,
  ) {}

  /** Applies one batch of changes. Says whether that was all, up to its goal. */
  async advance(urgent: boolean): Promise<boolean> {
    const { shift, state, feed } = this;
    const { moment, at: began } = (state.goal ??= {
      at: Date.now(),
      moment: await retrying(() => feed.now(), shift.signal),
    });
    const read = (): ReturnType<Feed['read']> =>
      feed.read(state.position, this.#batchSize(), { moment, urgent });
    const { changes, position, caughtUp } = await retrying(read, shift.signal);
    // A change that does not tell its time was made after the last poll that left nothing.
    const timeOf = (change: Change | undefined): number => change?.at ?? state.syncedTo;
    if (changes.length > 0) {
      const distinct = [...new Set(changes.map(({ subject }) => subject))];
      state.quiet = false;
      state.unchecked = true;
      await noteChanged(shift.session, this.dataset, distinct);
      const living = new Set([...(await this.#apply(distinct, {})), ...(state.deletedAhead ?? [])]);
      state.deletedAhead &&= state.deletedAhead.filter((subject) => !distinct.includes(subject));
      const writes = changes.filter(({ subject, mayBeExpiry }) => !mayBeExpiry || living.has(subject));
      state.retry = true;
      state.changes = (state.changes ?? 0) + changes.length;
      shift.state.activeAt = Date.now();
      shift.count({ applied: changes.length, expired: changes.length - writes.length });
      if (writes.length > 0) {
        Object.assign(state, { changedAt: timeOf(writes.at(-1)), writesSoFar: shift.writes });
        shift.state.changedAt = Math.max(shift.state.changedAt ?? 0, timeOf(writes.at(-1)));
      }
    }
    state.position = position;
    state.quiet = caughtUp && changes.length === 0;
    state.syncedTo = Math.max(
      state.syncedTo,
      caughtUp ? began : Math.min(Date.now(), timeOf(changes.at(-1))),
    );
    if (caughtUp) delete state.goal;
    return caughtUp;
  }

  /** Tries the parked records again. Records that have swapped unique values can only arrive once all have left. */
  async unpark(all: boolean): Promise<void> {
    if (!all && !this.state.retry) return;
    const parking = await this.#parked();
    const subjects = (wanted: (code: string) => boolean): string[] => {
      const some = [...parking.byKey.values()].filter(({ code }) => wanted(code));
      return [...new Set(some.map(({ key }) => this.feed.subjectOf(key)))];
    };
    const waiting = subjects((code) => all || code === 'unique-index' || code === 'always-fails');
    if (waiting.length > 0) {
      this.state.unchecked = true;
      await noteChanged(this.shift.session, this.dataset, waiting);
      await this.#applyAgain(waiting);
      const locked = subjects((code) => code === 'unique-index');
      if (locked.length > 1) await this.#applyAgain(locked, true);
    }
    this.state.parked = parking.byKey.size;
    this.state.retry = false;
  }

  /**
   * Looks once more at subjects that were written, and puts right what a late write has spoilt. They are forgotten
   * once no such write can come. A cutover, named by its number, looks at all. Says whether that was all for now.
   */
  async recheck(cutover: number | undefined): Promise<boolean> {
    const { shift, state } = this;
    const { store, partition } = shift.session;
    if (!state.unchecked || (cutover === undefined && shift.inDoubt)) return true;
    const after =
      cutover !== undefined && state.rechecked?.cutover === cutover ? state.rechecked.after : undefined;
    const listed = await listChanged(shift.session, this.dataset, after);
    if (listed.length === 0 && after === undefined) state.unchecked = false;
    const subjects = new Set<string>();
    const keys: string[] = [];
    for (const { key, value } of listed) {
      const due = cutover !== undefined || Date.now() - value.at > RECHECK_AFTER_MS;
      if (!due || subjects.size >= this.#batchSize()) break;
      for (const subject of value.subjects) subjects.add(subject);
      keys.push(key);
    }
    if (keys.length === 0) return true;
    await this.#applyAgain([...subjects]);
    if (!shift.inDoubt) await store.delete(partition, keys);
    if (cutover !== undefined) state.rechecked = { cutover, after: keys.at(-1) };
    shift.count({ rechecked: subjects.size });
    return false;
  }

  #batchSize(): number {
    const bytesEach = bytesEachOf(this.dataset);
    const ruEach = WRITE_RU_PER_KB * Math.max(1, bytesEach / 1024);
    const affordable = (this.shift.rateOf(this.dataset) * BATCH_SECONDS) / ruEach;
    return Math.floor(clamp(Math.min(affordable, MOST_BYTES / bytesEach), 2, MOST_CHANGES));
  }

  #parked(): Promise<Parking> {
    return (this.#parking ??= Parking.open(this.shift.session, this.dataset));
  }

  /** Without an event for it. */
  async #applyAgain(subjects: string[], afresh = false): Promise<void> {
    const { state } = this;
    const living = await this.#apply(subjects, { afresh, confirm: true });
    if (living.size > 0)
      state.deletedAhead = [...(state.deletedAhead ?? []), ...living].slice(-MOST_DELETED_AHEAD);
  }

  /** Gives the subjects whose record it deleted before its time. */
  async #apply(subjects: string[], manner: Manner): Promise<Set<string>> {
    const { shift, dataset, tracker, feed } = this;
    const following = { sync: shift.sync, tracker, feed, onDoubt: () => shift.doubt() };
    const applier = await (this.#applier ??= shift
      .workOn(dataset)
      .then((work) => Applier.open(work, following)));
    const parking = await this.#parked();
    const { refused, living } = await shift.inTurn(() => applier.apply(subjects, manner));
    const tried = new Set(subjects);
    await parking.settle((key) => tried.has(feed.subjectOf(key)), refused);
    this.state.parked = parking.byKey.size;
    const lasting = [...parking.byKey.values()].filter(({ code }) => !PASSING_REFUSALS.has(code));
    const { maxRejects } = shift.migration.limits;
    if (refused.length === 0 || lasting.length <= maxRejects) return living;
    throw new Refusal(
      `Stopped after the target refused more than ${formatCount(maxRejects)} changed records of ${fullName(dataset.from)} ` +
        `(maxRejects). One of them: ${lasting[0]?.reason ?? ''} Remove the cause or raise maxRejects, then resume.`,
    );
  }
}
