import { CostModel, READ_RU_PER_KB } from '../budget/cost-model.js';
import type { Page, RawRecord, Reader, Side } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { retrying } from '../database/retry.js';
import { sleep } from '../util/async.js';
import { free } from '../util/free.js';
import { clamp, sum } from '../util/numbers.js';
import type { Progress } from './lease.js';
import type { RangeWork } from './range-work.js';

const PAGES_IN_FLIGHT = 4;
/** From being read to being committed. With the checkpoint interval, this bounds what a crash repeats. */
const PAGE_STAY_MS = 700;
const MOST_PAGE_RECORDS = 4000;
/** With the records' overhead. */
const MOST_PAGE_BYTES = 2 * 1024 * 1024;
/** The objects and promises that go with a record on its way, in bytes, unless the caller knows better. */
const RECORD_OVERHEAD = 1024;
const SLOW_READ_MS = 250;

/** What a lane has learnt of a dataset's pages, kept for its next range. */
interface Sizing {
  records: number;
  bytesEach: number;
  overhead: number;
  /** Lowered when pages time out. */
  most: number;
  /** The quickest that the server has read a record. */
  bestMsEach: number;
  cost: CostModel;
}

/** Runs a request to the target under the budget. `units` is what its cost is taken to grow with. */
export async function paced<T extends { charge?: number }>(
  work: RangeWork,
  cost: CostModel,
  units: number,
  request: () => Promise<T>,
): Promise<T> {
  const reserved = cost.estimate(units);
  const settle = await work.pacer.reserve(reserved, work.signal);
  let result: T;
  try {
    result = await request();
  } catch (error) {
    const throttle = error instanceof Fault && error.kind === 'throttled' ? error : undefined;
    settle({ ru: 0, throttledRu: throttle && reserved, retryAfterMs: throttle?.retryAfterMs });
    throw error;
  }
  const ru = work.pacer.throughput.metered ? (result.charge ?? reserved) : 0;
  cost.learn(units, ru);
  settle({ ru });
  await work.commit({ counts: { ru } });
  return result;
}

function sizingOf(work: RangeWork, overhead: number): Promise<Sizing> {
  const { records, bytes, id } = work.dataset;
  const bytesEach = Math.max(1, bytes / Math.max(1, records));
  return work.session.once(`sizing ${work.pass} ${id}`, () =>
    Promise.resolve({
      records: clamp(32_768 / bytesEach, 1, 32),
      bytesEach,
      overhead,
      most: MOST_PAGE_RECORDS,
      bestMsEach: Infinity,
      cost: new CostModel(READ_RU_PER_KB * Math.max(1, bytesEach / 1024)),
    }),
  );
}

function pageRecords(work: RangeWork, side: Side, sizing: Sizing): number {
  const byRate =
    side === 'target'
      ? work.pacer.batchRu() / sizing.cost.estimate(1)
      : work.session.crew.records.bucket.rate / 10;
  const byBytes = Math.round(MOST_PAGE_BYTES / (sizing.bytesEach + sizing.overhead));
  return Math.max(1, Math.floor(Math.min(sizing.records, sizing.most, byBytes, byRate)));
}

/** A source that has become much slower than it was is given as much rest as it has worked. */
async function readSource<R>(
  work: RangeWork,
  reader: Reader<R>,
  wanted: number,
  sizing: Sizing,
): Promise<Page<R>> {
  const began = performance.now();
  const page = await reader.next(wanted);
  const ms = performance.now() - began;
  const msEach = ms / wanted;
  if (page.records.length >= wanted) sizing.bestMsEach = Math.min(sizing.bestMsEach * 1.05, msEach);
  if (ms > SLOW_READ_MS && msEach > 10 * sizing.bestMsEach) await sleep(Math.min(ms, 5000), work.windingDown);
  return page;
}

function readPage<R>(work: RangeWork, side: Side, reader: Reader<R>, sizing: Sizing): Promise<Page<R>> {
  return retrying(async () => {
    const wanted = pageRecords(work, side, sizing);
    try {
      if (side === 'source') return await readSource(work, reader, wanted, sizing);
      return await paced(work, sizing.cost, wanted, () => reader.next(wanted));
    } catch (error) {
      if (error instanceof Fault && error.kind === 'timeout') sizing.most = Math.max(1, wanted / 2);
      throw error;
    }
  }, work.signal);
}

/**
 * Reads a range to its end, or until the lane winds down. Several pages are handled at once and committed in order.
 * Their size follows how long they take, so that nothing needs tuning and a crash repeats little.
 * A record is emptied once its page has been handled, unless `handle` has told it to `keep`.
 */
export async function forEachPage<R extends RawRecord>(
  work: RangeWork,
  side: Side,
  reader: Reader<R>,
  handle: (records: R[]) => Promise<Pick<Progress, 'counts' | 'items'>>,
  overhead = RECORD_OVERHEAD,
): Promise<void> {
  const { memory } = work.session.engine;
  const { records: recordCap } = work.session.crew;
  const sizing = await sizingOf(work, overhead);
  const commits: Promise<void>[] = [];
  const state = { failed: false };

  const finish = async (page: Page<R>, bytes: number, earlier: Promise<void> | undefined): Promise<void> => {
    const began = performance.now();
    const count = page.records.length;
    const handled = handle(page.records).finally(() => memory.release(bytes));
    page.records = [];
    // After a failure, some of them may still be on their way.
    handled.then(
      () => free(page.memory ?? []),
      () => (state.failed = true),
    );
    await earlier;
    const made = await handled;
    recordCap.settle(count, count);
    await work.commit({
      ...made,
      counts: { read: count, ...made.counts },
      cursor: page.cursor,
      last: page.last,
    });
    const growth = clamp(PAGE_STAY_MS / (performance.now() - began), 0.5, 2);
    if (growth < 1 ? count > 0 : count * growth > sizing.records) sizing.records = count * growth;
  };

  try {
    for (let last = false; !last;) {
      if (commits.length === PAGES_IN_FLIGHT) await commits.shift();
      if (work.windingDown.aborted || state.failed) break;
      // Whole bytes: a rounding error that stayed held would keep out a record larger than all the memory for good.
      const expected = Math.ceil(pageRecords(work, side, sizing) * (sizing.bytesEach + overhead));
      await memory.acquire(expected);
      let page: Page<R>;
      try {
        const busy = work.limiter === 'retrying' || work.limiter === 'hot-partition';
        if (!busy) work.limiter = commits.length < PAGES_IN_FLIGHT - 1 ? side : 'target';
        page = await readPage(work, side, reader, sizing);
        await recordCap.bucket.take(page.records.length, work.signal);
      } catch (error) {
        memory.release(expected);
        throw error;
      }
      const bytes = sum(page.records, (record) => record.size);
      const held = bytes + page.records.length * overhead;
      memory.release(expected - held);
      if (bytes > 0) sizing.bytesEach = Math.max(bytes / page.records.length, sizing.bytesEach / 2);
      sizing.most = Math.min(MOST_PAGE_RECORDS, sizing.most * 1.002);
      last = page.last;
      const committed = finish(page, held, commits.at(-1));
      committed.catch(() => (state.failed = true));
      commits.push(committed);
    }
  } finally {
    await commits.at(-1);
  }
}
