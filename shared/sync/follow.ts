import { again, type Outcome, STOP } from '../migration/outcome.js';
import type { StepContext } from '../migration/step.js';
import { LeaseLost } from '../ranges/lease.js';
import { sleep } from '../util/async.js';
import { Semaphore } from '../util/semaphore.js';
import { Shift } from './shift.js';
import { DATASETS_AT_ONCE, positionOf, routeOf, type SyncState, trackerOf } from './state.js';
import { Stream } from './stream.js';

/** While changes keep coming, one activity goes on rather than handing over to a timer. */
const LINGER_MS = 1000;
/** Between two polls of a busy dataset, which lets changes to one record add up; and of a quiet one beside it. */
const BUSY_POLL_MS = 200;
const QUIET_POLL_MS = 1000;
/** A source that has been quiet for a minute is polled more rarely. */
const DORMANT_AFTER_MS = 60_000;
const DORMANT_POLL_MS = 4000;

export interface Goal {
  /** Leave as soon as all is applied that had been written when the call began. */
  drain?: boolean;
  /** Also recheck every subject and retry every parked record, for the cutover with this number. */
  cutover?: number;
  /** Take no further changes from the feeds. */
  frozen?: boolean;
  /** Asked between batches: true ends the shift early. */
  enough?: (shift: Shift) => boolean | Promise<boolean>;
}

export interface Followed {
  /** The goal is reached; without one, the source has been quiet for a moment. */
  reached: boolean;
  /** Changes applied by all shifts so far, without expiries. */
  writes: number;
  /** When the newest of them was made. */
  changedAt: number;
  /** What a step answers that has nothing else to do. */
  later: Outcome;
}

async function streamsOf(shift: Shift): Promise<Stream[]> {
  const { session, sync, state } = shift;
  const streams: Stream[] = [];
  for (const dataset of (await session.plan()).datasets) {
    const tracker = await trackerOf(session, dataset);
    const first = { position: positionOf(sync, dataset), syncedTo: sync.takenAt, retry: true };
    const own = (state.streams[routeOf(dataset)] ??= first);
    if (tracker.feed) streams.push(new Stream(shift, dataset, tracker, tracker.feed, own));
  }
  return streams;
}

/** Each dataset goes at its own pace, so that a backlog in one is no lag in another. */
async function work(
  shift: Shift,
  { drain, cutover, frozen, enough }: Goal,
  deadline: number,
): Promise<boolean> {
  const streams = await streamsOf(shift);
  if (drain) for (const { state } of streams) delete state.goal;
  const behind = new Set(streams);
  const ending = new AbortController();
  const polls = new Semaphore(4 * DATASETS_AT_ONCE);
  const rests = new Set<() => void>();
  const end = (): void => {
    ending.abort();
    for (const wake of rests) wake();
  };
  const rest = async (ms: number): Promise<void> => {
    const woken = new AbortController();
    const wake = (): void => woken.abort();
    rests.add(wake);
    if (!ending.signal.aborted) await sleep(ms, woken.signal);
    rests.delete(wake);
  };
  const follow = async (stream: Stream): Promise<void> => {
    while (!ending.signal.aborted) {
      shift.signal.throwIfAborted();
      const caughtUp =
        frozen === true || (await polls.use(() => stream.advance(drain === true || !shift.state.caughtUp)));
      let settled = caughtUp && (await stream.recheck(cutover));
      if (cutover === undefined ? caughtUp : settled) await stream.unpark(cutover !== undefined);
      // While changes keep coming there is always something to recheck, and only a cutover has to wait for that.
      if (cutover === undefined) settled = caughtUp;
      if (settled) behind.delete(stream);
      else behind.add(stream);
      if (behind.size === 0) shift.state.caughtUp = true;
      if (drain && settled) return;
      const quiet = behind.size === 0 && Date.now() - (shift.state.activeAt ?? 0) > LINGER_MS;
      if (quiet || Date.now() > deadline || (await enough?.(shift))) return end();
      if (settled) await rest(stream.state.quiet ? QUIET_POLL_MS : BUSY_POLL_MS);
    }
  };
  const fail = (error: unknown): void => {
    shift.abort(error);
    end();
  };
  await Promise.all(streams.map((stream) => follow(stream).catch(fail)));
  shift.signal.throwIfAborted();
  return behind.size === 0;
}

/** Applies the feeds for one time box at most. Gives an outcome where the step can do nothing but pass that on. */
export async function followFeeds(
  { session, migration, deadline, progressed }: StepContext,
  sync: SyncState,
  goal: Goal,
): Promise<Followed | Outcome> {
  const shift = await Shift.take(session, migration, sync);
  if (!shift) return again(QUIET_POLL_MS);
  const before = shift.counts.applied;
  try {
    const reached = await work(shift, goal, deadline).finally(() => shift.end());
    const { changedAt = 0, activeAt = 0 } = shift.state;
    const quietMs = Date.now() - (activeAt || sync.takenAt);
    const waitMs = quietMs > DORMANT_AFTER_MS ? DORMANT_POLL_MS : QUIET_POLL_MS;
    const busy = (!reached && shift.counts.applied !== before) || Date.now() - activeAt < LINGER_MS;
    return { reached, writes: shift.writes, changedAt, later: again(busy ? 0 : waitMs) };
  } catch (error) {
    if (shift.counts.applied !== before) progressed();
    if (error === shift.stopped) return STOP;
    if (error instanceof LeaseLost) return again(QUIET_POLL_MS);
    throw error;
  }
}
