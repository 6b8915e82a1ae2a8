import { setMaxListeners } from 'node:events';
import type { Pacer } from '../budget/pacer.js';
import type { Dataset, DatasetAccess } from '../database/database.js';
import { fullName } from '../database/names.js';
import { isCurrent, type Limiter, type Migration } from '../migration/migration.js';
import { again, DONE, type LaneInput, type Outcome, STOP } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import { afterSetback } from '../migration/setback.js';
import { throughputNow } from '../target/boost.js';
import { sleep } from '../util/async.js';
import { lanesOf, takeRange, type Taken } from './deal.js';
import { type Lease, LeaseLost, type Progress } from './lease.js';
import { loadPass } from './pass.js';
import type { Range } from './range.js';
import { partsFor } from './straggler.js';

const CHECKPOINT_MS = 1200;
/** How long work that is under way may take to finish, once the lane has been told to stop. */
const GRACE_MS = 3000;
/** More items than this wait for a checkpoint before the work goes on. */
const MOST_UNSAVED_ITEMS = 5000;

/** What an activity gets to work on one range with. Leases, checkpoints, pacing and stopping are seen to. */
export interface RangeWork {
  readonly session: Session;
  /** As it was when the range was taken. */
  readonly migration: Migration;
  readonly pass: string;
  readonly range: Readonly<Range>;
  readonly dataset: Dataset;
  readonly access: DatasetAccess;
  readonly pacer: Pacer;
  /** Take on nothing new, and return when what is under way has been committed. */
  readonly windingDown: AbortSignal;
  /** Drop everything. */
  readonly signal: AbortSignal;
  /** For status, when no shared rate holds the lane back. */
  limiter: Limiter;
  /** Records progress; it is stored with the next checkpoint. */
  commit(progress: Progress): Promise<void>;
  /** Stores all progress now. */
  checkpoint(): Promise<void>;
}

/** Works until it has committed the `last` progress, or has been told to wind down. */
export interface RangeTask {
  (work: RangeWork): Promise<void>;
  /** Cuts what is left of a range into about `count` parts, for when lanes are idle. Undefined where it cannot. */
  divider?(work: RangeWork): ((range: Readonly<Range>, count: number) => Promise<string[]>) | undefined;
}

/** One activity of a lane: takes a range, runs `task` on it for one time box at most, and says what comes next. */
export async function workOnRange(session: Session, input: LaneInput, task: RangeTask): Promise<Outcome> {
  const progress = { at: Date.now(), moved: false };
  const migration = await session.crew.head();
  if (!isCurrent(migration, session.ref)) return STOP;
  if (migration.run.round > input.round) return DONE;
  const pass = await session.once(`pass ${input.pass}`, () => loadPass(session, input.pass));
  const taken = pass && (await takeRange(session, pass, migration, input.memo));
  if (!taken) return DONE;

  const { lease, position } = taken;
  const dataset = await session.dataset(lease.range.dataset);
  const where = { dataset: fullName(dataset.from), range: lease.key };
  try {
    await runTask({ session, migration, dataset, input, taken, progress }, task);
    await lease.checkpoint({ release: true });
    if (!lease.range.done) return again(0, progress.moved ? position : { ...input.memo, ...position });
    const { read, written, rejected, ru } = lease.range.counts;
    session.log({ event: 'range.done', ...where, pass: input.pass, read, written, rejected, ru });
    return again(0, { ...position, dealt: undefined });
  } catch (error) {
    if (error instanceof LeaseLost) return again(0, position);
    // What was committed before the error still counts. If the store is what failed, the lease runs out by itself.
    await lease.checkpoint({ release: true }).catch(() => undefined);
    const memo = progress.moved ? position : { ...input.memo, ...position };
    return afterSetback(session, { error, memo, since: progress.at, where });
  }
}

interface Assignment {
  session: Session;
  migration: Migration;
  dataset: Dataset;
  input: LaneInput;
  taken: Taken;
  progress: { at: number; moved: boolean };
}

async function runTask(assignment: Assignment, task: RangeTask): Promise<void> {
  const { session, migration, dataset, input, taken, progress } = assignment;
  const { lease, queue } = taken;
  const windDown = new AbortController();
  const abort = new AbortController();
  setMaxListeners(0, windDown.signal, abort.signal);
  const stopped = new Error('The lane was told to stop.');
  let grace: NodeJS.Timeout | undefined;
  const stop = (): void => {
    windDown.abort(stopped);
    grace ??= setTimeout(() => abort.abort(stopped), GRACE_MS);
  };
  let timeBox: NodeJS.Timeout | undefined;
  const lastResort = setTimeout(stop, session.engine.timeBoxMs + 120_000);
  const checkpoints = keepCheckpointing(lease, abort);
  let work: RangeWork | undefined;
  const began = Date.now();
  let partsWanted = 0;
  const watchForIdleLanes = (head: Migration): void => {
    if (!work || !task.divider?.(work)) return;
    const lanes = Math.min(lanesOf(queue, head), head.limits.maxLanes ?? Infinity, session.engine.mostLanes);
    const records = (lease.range.counts.read ?? 0) - (work.range.counts.read ?? 0);
    partsWanted ||= partsFor(
      { range: lease.range, ms: Date.now() - began, records },
      head,
      lanes,
      Date.now(),
    );
    if (partsWanted > 0) windDown.abort(stopped);
  };
  const member = {
    throughput: queue.throughput,
    readThroughput: () => throughputNow(session, dataset),
    limiter: () => work?.limiter ?? 'source',
    onRenewal: (head: Migration) => {
      if (!isCurrent(head, session.ref) || head.run.round > input.round) stop();
      else if (lanesOf(queue, head) >= 2 * lanesOf(queue, migration) + 2)
        void callLanesIn(session, input.round);
      else watchForIdleLanes(head);
    },
  };
  try {
    const access = await session.access(dataset);
    work = {
      session,
      migration,
      pass: input.pass,
      range: structuredClone(lease.range),
      dataset,
      access,
      pacer: await session.crew.join(member, migration.limits),
      windingDown: windDown.signal,
      signal: abort.signal,
      limiter: 'target',
      commit: async (made) => {
        lease.advance(made);
        if (made.cursor !== undefined || made.last) Object.assign(progress, { at: Date.now(), moved: true });
        if (lease.unsavedItems > MOST_UNSAVED_ITEMS) await lease.checkpoint();
      },
      checkpoint: () => lease.checkpoint(),
    };
    // Only now: a time box that joining had used up would end every activity before its first page.
    timeBox = setTimeout(() => windDown.abort(stopped), session.engine.timeBoxMs);
    await task(work);
    lease.endCleanly();
    const divide = partsWanted > 0 && !lease.range.done && task.divider?.(work);
    if (divide) lease.divide(await divide(lease.range, partsWanted));
    if (divide && !lease.range.indivisible)
      await callLanesIn(session, input.round).then(() => session.crew.renew());
  } catch (error) {
    const cause: unknown = abort.signal.aborted ? abort.signal.reason : error;
    if (cause !== stopped) throw cause;
  } finally {
    abort.abort(stopped);
    for (const timer of [timeBox, lastResort, grace]) clearTimeout(timer);
    session.crew.leave(member);
    await checkpoints;
  }
}

/** A store that fails is tried again for as long as the lease lasts; after that the range may be someone else's. */
async function keepCheckpointing(lease: Lease, abort: AbortController): Promise<void> {
  for (;;) {
    await sleep(CHECKPOINT_MS, abort.signal);
    if (abort.signal.aborted) return;
    await lease.checkpoint().catch((error: unknown) => {
      if (error instanceof LeaseLost || lease.expired) abort.abort(error);
    });
  }
}

/** The throughput has turned out to call for many more lanes. A failure is harmless: the next renewal asks again. */
async function callLanesIn(session: Session, round: number): Promise<void> {
  await session.engine.migrations
    .updateRun(session.ref, ({ run }) => {
      run.round = Math.max(run.round, round + 1);
    })
    .catch(() => undefined);
}
