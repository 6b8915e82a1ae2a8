import {
  PRESENT,
  WRITTEN,
  type Verdict,
  type WriteContext,
  type Writer,
  type WriteResult,
} from '../database/database.js';
import { backoffMs, sleep } from '../util/async.js';
import { sum } from '../util/numbers.js';
import { evenCounters } from './counters.js';
import { ServerFault } from './faults.js';
import { keyCells, keyOf, partitionOf, samePartition } from './keys.js';
import type { LatencyWatch } from './latency.js';
import {
  countedOffset,
  drawnOffset,
  hasRoomAbove,
  isList,
  listsOf,
  listStanding,
  stampedLists,
} from './lists.js';
import { isThrottle, Outcome, outlast } from './outlast.js';
import { readFirst, type View } from './reader.js';
import { Layout, type Place, type Row } from './row.js';
import type { Statement } from './server.js';
import type { CassandraDataset } from './shape.js';
import type { Statements } from './statements.js';
import { hasCounters } from './table.js';
import { tooLarge, verdictOf } from './verdicts.js';

/** Below the sizes at which Cassandra logs a warning about a batch across partitions. */
const BATCH = { rows: 8, bytes: 5 * 1024 };
/** Rows of one partition are one mutation to the server. Below the 50 KB at which old versions refuse even those. */
const PARTITION_BATCH = { rows: 64, bytes: 32 * 1024 };
/** For each value, about what a server counts beside its bytes. */
const VALUE_OVERHEAD = 16;

/** How often a list that reads back wrong is written again before the target's is taken to be newer. */
const MOST_MENDS = 5;

export class RowWriter implements Writer<Row> {
  readonly maxBatch = { records: 256, bytes: 4 * 1024 * 1024 };
  readonly partitionOf = partitionOf;
  readonly #counters: boolean;
  /** The lists of the target's rows; absent when no list is written at a time of our choosing. */
  readonly #lists: View | undefined;

  constructor(
    private readonly dataset: CassandraDataset,
    private readonly target: View,
    private readonly statements: Statements,
    private readonly latency: LatencyWatch,
    private readonly context: WriteContext,
  ) {
    const { table } = dataset.shape;
    const lists = stampedLists(dataset);
    this.#counters = hasCounters(table);
    this.#lists = lists.length > 0 ? { ...target, layout: new Layout(table, 'none', lists) } : undefined;
  }

  async write(rows: Row[]): Promise<WriteResult> {
    const outcome = new Outcome();
    const batches = this.#batches(rows);
    const { rowsBegun } = this.target.server;
    await rowsBegun.acquire(rows.length);
    // Every request is awaited, also after a failure, so that none is under way when the rows are sent again.
    const results = await Promise.allSettled(
      batches.map((batch) => this.#writeBatch(batch, outcome).finally(() => rowsBegun.release(batch.length))),
    );
    const verdicts = results.flatMap((result) => {
      if (result.status === 'rejected') throw result.reason;
      return result.value;
    });
    for (const [index, row] of rows.entries())
      row.landed ||= verdicts[index] === WRITTEN || verdicts[index] === PRESENT;
    return { verdicts, charge: outcome.charge, delayed: outcome.delayed };
  }

  /** Cosmos DB throttles and bills by the row, so there every row goes alone. */
  #batches(rows: Row[]): Row[][] {
    if (this.target.server.facts.cosmos || this.#counters) return rows.map((row) => [row]);
    const batches: Row[][] = [];
    let batch: Row[] = [];
    let bytes = 0;
    let most = BATCH;
    for (const row of rows) {
      const size = row.sends > 0 || this.#offsetOf(row) === undefined ? Infinity : row.size;
      const [first] = batch;
      if (first && most === PARTITION_BATCH && !samePartition(first, row)) most = BATCH;
      if (first && batch.length < most.rows && bytes + size <= most.bytes) batch.push(row);
      else {
        batches.push((batch = [row]));
        bytes = 0;
        most = PARTITION_BATCH;
      }
      bytes += size;
    }
    return batches;
  }

  async #writeBatch(rows: Row[], outcome: Outcome): Promise<Verdict[]> {
    if (rows.length > 1) {
      try {
        await this.target.server.writeRows(rows.length, () => {
          const statements = rows.flatMap((row) => this.statements.of(row, this.#offsetOf(row) ?? 0));
          for (const row of rows) row.sends++;
          return statements;
        });
        return rows.map(() => WRITTEN);
      } catch (error) {
        if (!(error instanceof ServerFault)) throw error;
        // Rows that are sent again go alone, and side by side: one after another, each could time out in turn.
        if (error.passing) return rows.map((row) => verdictOf(error, row, this.target.name));
        // One row may have failed them all: each gets its own answer below.
      }
    }
    const verdicts: Verdict[] = [];
    for (const row of rows) {
      try {
        verdicts.push(await this.#writeRow(row, outcome));
      } catch (error) {
        verdicts.push(verdictOf(error, row, this.target.name));
      }
    }
    return verdicts;
  }

  async #writeRow(row: Row, outcome: Outcome): Promise<Verdict> {
    if (this.#counters) {
      return evenCounters(this.target, row, outcome, (statement) => this.#send([statement], outcome));
    }
    const counted = this.#offsetOf(row);
    const refusal = this.target.server.facts.cosmos ? tooLarge(row) : undefined;
    // The other rows of its partition depend on a refused row's static cells.
    const only = (place: Place): boolean => !refusal || place.column.static === true;
    const lists = counted === undefined ? listsOf(row).filter(only) : [];
    // One that has landed is sent again only to learn whether the target takes writes.
    const sent = row.landed ? row.without(({ column }) => isList(column)) : row;
    await this.#sendRow(row, this.statements.of(sent, counted ?? 0, refusal && only), outcome);
    if (!row.landed) await this.#confirmLists(row, lists, outcome);
    return refusal ?? WRITTEN;
  }

  #offsetOf(row: Row): number | undefined {
    return this.#lists ? countedOffset(row, this.context, this.dataset.shape.targetHadRows) : 0;
  }

  async #sendRow(row: Row, statements: Statement[], outcome: Outcome): Promise<void> {
    const { cosmos } = this.target.server.facts;
    const [first, ...others] = this.#requests(statements);
    if (!first) return;
    try {
      await this.#send(first, outcome);
    } catch (error) {
      // A throttle of Cosmos DB has changed nothing.
      if (!cosmos || !isThrottle(error)) row.sends++;
      throw error;
    }
    row.sends++;
    for (const next of others) await outlast(() => this.#send(next, outcome), outcome);
  }

  /** One row's statements, in as few requests as the server takes. */
  #requests(statements: Statement[]): Statement[][] {
    const requests: Statement[][] = [];
    let bytes = Infinity;
    for (const statement of statements) {
      const size = sum(statement.params, (param) => VALUE_OVERHEAD + (param?.length ?? 0));
      if (this.target.server.facts.cosmos || bytes + size > PARTITION_BATCH.bytes) {
        requests.push([]);
        bytes = 0;
      }
      requests.at(-1)?.push(statement);
      bytes += size;
    }
    return requests;
  }

  /** Mends each list that met an earlier copy of itself. One that stays different is the target's newer one. */
  async #confirmLists(row: Row, lists: Place[], outcome: Outcome): Promise<void> {
    const view = this.#lists;
    if (view === undefined || lists.length === 0) return;
    // An earlier copy may have gone higher, and cannot be undone from below.
    const mayRaise = !row.lookedUp && hasRoomAbove(row);
    for (let [mends, offset] = [0, 0]; mends < MOST_MENDS; mends++) {
      const held = await outlast(() => readFirst(view, keyCells(keyOf(row)), outcome), outcome);
      const mendable = mends === 0 ? ['repeated', 'longer'] : ['repeated'];
      const wrong = new Set(lists.filter((place) => mendable.includes(listStanding(row, place, held))));
      if (wrong.size === 0) return;
      if (mends > 0 && mayRaise) offset = drawnOffset(offset);
      // Two writers that mend in step would double it again.
      else if (mends > 0) await sleep(backoffMs(mends, 10, 200));
      const discards = offset === 0 ? this.#requests(this.statements.discarding(row, wrong)) : [];
      // Never in one batch with the write, since a discard goes by what is there before it.
      const writes = this.#requests(this.statements.of(row, offset, (place) => wrong.has(place)));
      for (const request of [...discards, ...writes])
        await outlast(() => this.#send(request, outcome), outcome);
    }
  }

  async #send(statements: Statement[], outcome: Outcome): Promise<void> {
    const { charge, ms } = await this.target.server.write(statements);
    outcome.add(charge);
    if (this.target.server.facts.cosmos && this.latency.record(ms)) outcome.delayed = true;
  }
}
