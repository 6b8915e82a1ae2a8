import { chargedKilobytes, CostModel, WRITE_RU_PER_KB } from '../budget/cost-model.js';
import type { Flow } from '../budget/flow.js';
import type { Settle } from '../budget/pacer.js';
import type { RawRecord, Verdict, Writer, WriteResult } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { delayAfter, PATIENCE_MS } from '../database/retry.js';
import type { RangeWork } from '../ranges/range-work.js';
import { sleep } from '../util/async.js';
import { sum } from '../util/numbers.js';
import { Semaphore } from '../util/semaphore.js';
import { Spreader } from './spread.js';

const BATCHES_IN_FLIGHT = 8;
/**
 * How often a record must fail alone, while the target takes another, before the record is held to be the cause.
 * With the waits between, that outlasts a partition that is down for a few seconds.
 */
const LONE_FAILURES = 8;
const MOST_CANARIES = 16;
const CANARY_MS = 500;
const THROTTLES_IN_TURN = 8;
/** A write that server-side retry held back counts as this much refused. */
const DELAYED_SHARE = 0.25;

export type Rejection = Extract<Verdict, { kind: 'rejected' }>;

/** What became of the records given to `send`. Each is counted once. */
export interface Delivery<R> {
  written: number;
  alreadyPresent: number;
  rejected: { record: R; verdict: Rejection }[];
}

/** What a process has learnt of writing one dataset. */
interface Learnt<R> {
  cost: CostModel;
  /** Halved by a failure of unknown outcome; grows back with every success. */
  mostRecords: number;
  /** A record that the target has taken. Sent again, it shows whether the target takes writes at all. */
  canary?: { record: R; at: number };
}

interface Try {
  hot: Flow | undefined;
  /** How often these records have been sent, and how often alone with an error for an answer. */
  count: number;
  alone: number;
}

/** Gets records into the target: in batches sized by RU, under the budget, sending again only what did not land. */
export class Sender<R extends RawRecord> {
  readonly #slots = new Semaphore(BATCHES_IN_FLIGHT);
  readonly #spreader: Spreader<R>;
  /** Records whose earlier write may have applied: finding them present then means that we wrote them. */
  readonly #maybeWritten = new WeakSet<R>();
  #failingSince: number | undefined;

  private constructor(
    private readonly work: RangeWork,
    private readonly writer: Writer<R>,
    private readonly learnt: Learnt<R>,
    private readonly withCanary: Set<Learnt<unknown>>,
  ) {
    this.#spreader = new Spreader(
      work.pacer.throughput.metered ? writer.partitionOf?.bind(writer) : undefined,
    );
  }

  static async open<R extends RawRecord>(work: RangeWork, writer: Writer<R>): Promise<Sender<R>> {
    const learnt = await work.session.once<Learnt<R>>(`writes ${work.pass} ${work.dataset.id}`, () =>
      Promise.resolve({ cost: new CostModel(WRITE_RU_PER_KB), mostRecords: writer.maxBatch.records }),
    );
    const withCanary = await work.session.once('canaries', () => Promise.resolve(new Set<Learnt<unknown>>()));
    return new Sender(work, writer, learnt, withCanary);
  }

  /** Resolves once every record is in the target or rejected. Throws a `Fault` when the target takes nothing for long. */
  async send(records: R[]): Promise<Delivery<R>> {
    const delivery: Delivery<R> = { written: 0, alreadyPresent: 0, rejected: [] };
    for (const record of records)
      if (record.unreadable)
        delivery.rejected.push({ record, verdict: { kind: 'rejected', ...record.unreadable } });
    const readable = delivery.rejected.length > 0 ? records.filter(({ unreadable }) => !unreadable) : records;
    const groups = this.#spreader.arrange(readable);
    await Promise.all(
      groups.map((group) => this.#deliver(group.records, { hot: group.hot, count: 0, alone: 0 }, delivery)),
    );
    return delivery;
  }

  async #deliver(records: R[], attempt: Try, delivery: Delivery<R>): Promise<void> {
    await Promise.all(
      this.#batches(records, attempt).map(async (batch) => {
        const { verdicts, fault } = await this.#write(batch, attempt.hot);
        const left = this.#account(batch, verdicts, delivery);
        if (left.length > 0) await this.#retry(left, batch.length, verdicts, fault, attempt, delivery);
      }),
    );
  }

  #batches(records: R[], { hot }: Try): R[][] {
    const { maxBatch } = this.writer;
    const mostRecords = Math.min(
      this.learnt.mostRecords,
      this.work.migration.limits.maxBatchSize ?? Infinity,
    );
    const mostKilobytes = this.work.pacer.batchRu(hot) / this.learnt.cost.estimate(1);
    // Equal batches, rather than full ones and a remnant that costs a round trip of its own.
    const even = Math.ceil(records.length / Math.ceil(records.length / Math.max(1, Math.floor(mostRecords))));
    const batches: R[][] = [];
    let batch: R[] = [];
    let kilobytes = 0;
    let bytes = 0;
    for (const record of records) {
      kilobytes += chargedKilobytes(record);
      bytes += record.size;
      if (batch.length === 0 || batch.length >= even || kilobytes > mostKilobytes || bytes > maxBatch.bytes) {
        batches.push((batch = []));
        kilobytes = chargedKilobytes(record);
        bytes = record.size;
      }
      batch.push(record);
    }
    return batches;
  }

  /** One paced write. A passing fault becomes the same verdict for every record. */
  async #write(
    batch: R[],
    hot: Flow | undefined,
    send = () => this.writer.write(batch),
  ): Promise<{ verdicts: Verdict[]; fault?: Fault }> {
    const { pacer, signal } = this.work;
    await this.#slots.acquire();
    try {
      const settle = await pacer.reserve(
        this.learnt.cost.estimate(sum(batch, chargedKilobytes)),
        signal,
        hot,
      );
      let result: WriteResult;
      let fault: Fault | undefined;
      try {
        result = await send();
      } catch (error) {
        if (!(error instanceof Fault) || !error.passing) throw error;
        fault = error;
        const { kind, retryAfterMs, message: reason } = error;
        const verdict: Verdict = kind === 'throttled' ? { kind, retryAfterMs } : { kind: 'unknown', reason };
        result = { verdicts: batch.map(() => verdict) };
      }
      await this.#settle(batch, result, settle);
      if (hot?.bucket.limitedWithin(1000)) this.work.limiter = 'hot-partition';
      else if (this.work.limiter === 'hot-partition' && !hot) this.work.limiter = 'target';
      return { verdicts: result.verdicts, fault };
    } finally {
      this.#slots.release();
    }
  }

  async #settle(batch: R[], { verdicts, charge, delayed }: WriteResult, settle: Settle): Promise<void> {
    if (!this.work.pacer.throughput.metered) return;
    const { cost } = this.learnt;
    const kilobytes = { answered: 0, throttled: 0, unknown: 0 };
    let throttled = 0;
    let retryAfterMs: number | undefined;
    for (const [index, record] of batch.entries()) {
      const verdict = verdicts[index];
      if (verdict?.kind === 'rejected') continue;
      const kind = verdict?.kind === 'throttled' || verdict?.kind === 'unknown' ? verdict.kind : 'answered';
      kilobytes[kind] += chargedKilobytes(record);
      if (verdict?.kind !== 'throttled') continue;
      throttled++;
      retryAfterMs = verdict.retryAfterMs ?? retryAfterMs;
    }
    if (charge !== undefined && kilobytes.unknown === 0) cost.learn(kilobytes.answered, charge);
    const ru = charge ?? cost.estimate(kilobytes.answered);
    const throttledRu = cost.estimate(kilobytes.throttled) + (delayed ? ru * DELAYED_SHARE : 0);
    settle({ ru, throttledRu, retryAfterMs });
    await this.work.commit({ counts: { ru, throttled } });
  }

  /** Counts what is settled, and returns what must be sent again. */
  #account(batch: R[], verdicts: Verdict[], delivery: Delivery<R>): R[] {
    const left: R[] = [];
    let landed: R | undefined;
    for (const [index, record] of batch.entries()) {
      const verdict = verdicts[index];
      if (verdict?.kind === 'written' || verdict?.kind === 'present') {
        delivery[
          verdict.kind === 'written' || this.#maybeWritten.has(record) ? 'written' : 'alreadyPresent'
        ]++;
        landed = record;
      } else if (verdict?.kind === 'rejected') {
        delivery.rejected.push({ record, verdict });
      } else {
        if (verdict?.kind !== 'throttled') this.#maybeWritten.add(record);
        left.push(record);
      }
    }
    if (landed) this.#keepCanary(landed);
    if (left.length < batch.length) this.#recovered();
    if (left.length === 0) {
      this.learnt.mostRecords = Math.min(this.writer.maxBatch.records, this.learnt.mostRecords * 1.1 + 1);
    }
    return left;
  }

  /** It costs a copy and its memory, so it is renewed now and then, and only the datasets written last have one. */
  #keepCanary(record: R): void {
    const { withCanary, learnt } = this;
    const at = performance.now();
    if (learnt.canary && at - learnt.canary.at < CANARY_MS) return;
    record.keep?.();
    learnt.canary = { record, at };
    withCanary.delete(learnt);
    const [oldest] = withCanary.add(learnt);
    if (oldest && withCanary.size > MOST_CANARIES && withCanary.delete(oldest)) oldest.canary = undefined;
  }

  #recovered(): void {
    this.#failingSince = undefined;
    if (this.work.limiter === 'retrying') this.work.limiter = 'target';
  }

  async #retry(
    left: R[],
    sent: number,
    verdicts: Verdict[],
    fault: Fault | undefined,
    attempt: Try,
    delivery: Delivery<R>,
  ): Promise<void> {
    const unknown = verdicts.find((verdict) => verdict.kind === 'unknown');
    const delays = verdicts.flatMap((verdict) =>
      verdict.kind === 'throttled' ? (verdict.retryAfterMs ?? []) : [],
    );
    const retryAfterMs = delays.length > 0 ? Math.max(...delays) : undefined;
    let { alone, count } = attempt;
    if (unknown) {
      this.work.limiter = 'retrying';
      this.learnt.mostRecords = Math.max(1, Math.min(this.learnt.mostRecords, sent / 2));
      if (sent === 1 && (await this.#takesOthers())) {
        alone++;
        this.#failingSince = undefined;
      }
      if (alone >= LONE_FAILURES) {
        const reason = `The target failed on it ${alone} times while it took other records: ${unknown.reason}`;
        const fix = 'Look for what sets this record apart, then replay the rejects.';
        for (const record of left) {
          delivery.rejected.push({
            record,
            verdict: { kind: 'rejected', code: 'always-fails', reason, fix },
          });
        }
        return this.#recovered();
      }
    }
    // Backing off is for a target that takes nothing; halving a batch to find one record need not wait long.
    if (left.length < sent || (unknown && sent > 1 && this.#failingSince === undefined)) count = 0;
    const delay = delayAfter(count, retryAfterMs);
    this.#failingSince ??= Date.now();
    const patienceMs = Math.min(PATIENCE_MS, this.work.migration.limits.giveUpAfterSeconds * 1000);
    // Dear records on a small budget wait their turn for long, which is no sign of a target that takes nothing.
    const hopeless = delay > patienceMs || unknown !== undefined || count >= THROTTLES_IN_TURN;
    if (hopeless && Date.now() + delay - this.#failingSince > patienceMs) {
      if (fault) throw fault;
      if (unknown) throw new Fault('unavailable', 'target', unknown.reason);
      throw new Fault('throttled', 'target', 'The target throttles every write.', retryAfterMs);
    }
    await sleep(delay, this.work.signal);
    const halves =
      unknown && left.length > 1 ? [left.slice(0, left.length >> 1), left.slice(left.length >> 1)] : [left];
    await Promise.all(
      halves.map((half) => this.#deliver(half, { ...attempt, count: count + 1, alone }, delivery)),
    );
  }

  async #takesOthers(): Promise<boolean> {
    const { canary } = this.learnt;
    if (!canary) return false;
    const probe = this.writer.probe?.bind(this.writer, canary.record);
    const [verdict] = (await this.#write([canary.record], undefined, probe)).verdicts;
    return verdict?.kind === 'written' || verdict?.kind === 'present';
  }
}
