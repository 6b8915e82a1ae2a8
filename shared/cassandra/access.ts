import type { Comparer } from '../database/comparing.js';
import type {
  DatasetAccess,
  Lookup,
  Reader,
  ReadRequest,
  Side,
  Throughput,
  WriteContext,
  Writer,
} from '../database/database.js';
import { retrying } from '../database/retry.js';
import type { Dial, TargetIndexes } from '../database/tuning.js';
import type { Job } from '../job/schema.js';
import { RowComparer } from './comparer.js';
import { dividerOf } from './divide.js';
import { compileFilter } from './filter.js';
import { targetIndexes } from './indexes.js';
import { describeKey, keyOf } from './keys.js';
import { LatencyWatch } from './latency.js';
import { prepare } from './prepare.js';
import { dialOf } from './provision.js';
import { lookUp, RangeReader, type View } from './reader.js';
import { EveryReplica } from './replicas.js';
import { Layout, probeReveals, type Row } from './row.js';
import type { Server } from './server.js';
import { keepsStamps, type CassandraDataset } from './shape.js';
import { partitionBounds, ringOf, splitRing } from './split.js';
import { Statements } from './statements.js';
import { readTable } from './table.js';
import { TableTracker } from './tracker.js';
import {
  boundsOf,
  describeObstacle,
  NOT_COPIED,
  type Obstacle,
  obstacleIn,
  UnreadPartition,
} from './unread-partition.js';
import { RowWriter } from './writer.js';

const KEYS_PER_PAGE = 1000;

export class TableAccess implements DatasetAccess<Row> {
  readonly keyOf = keyOf;
  readonly indexes: TargetIndexes;
  readonly dial: Dial;
  readonly tracker: TableTracker;
  readonly divide: DatasetAccess<Row>['divide'];
  readonly #source: View;
  /** For all that judges the copy. */
  readonly #wholeSource: View;
  /** The target's values without their write times and TTLs, which every table can give. */
  readonly #target: View;
  readonly #statements: Statements;
  readonly #latency: LatencyWatch;
  #stampedTarget: View | undefined;

  constructor(
    source: Server,
    target: Server,
    private readonly dataset: CassandraDataset,
    private readonly job: Job,
  ) {
    const { from, to, shape } = dataset;
    const filter = compileFilter(dataset, shape.table);
    this.#source = { server: source, name: from, layout: new Layout(shape.table, shape.reveals), filter };
    this.#wholeSource = { ...this.#source, replicas: new EveryReplica(source, from.database) };
    this.#target = { server: target, name: to, layout: new Layout(shape.table, 'none') };
    this.#statements = new Statements(
      to,
      shape.table,
      keepsStamps(dataset, shape.table),
      shape.targetHadRows,
    );
    this.#latency = new LatencyWatch(() => target.pingMs());
    this.indexes = targetIndexes(target, to);
    this.dial = dialOf(target, dataset);
    this.tracker = new TableTracker(this.#wholeSource);
    this.divide = dividerOf(this.#source, dataset);
  }

  prepare(): Promise<void> {
    return prepare(this.dataset, this.job, this.#source, this.#target);
  }

  throughput(): Promise<Throughput> {
    return Promise.resolve({ ...this.dataset.throughput, assumed: true });
  }

  split(side: Side, count: number): Promise<string[]> {
    const { server, filter } = side === 'source' ? this.#source : this.#target;
    return Promise.resolve(filter?.partitions?.map(partitionBounds) ?? splitRing(ringOf(server), count));
  }

  reader({ side, bounds, cursor, keysOnly }: ReadRequest): Reader<Row> {
    const view = async (): Promise<View | undefined> => {
      if (side === 'source' && !keysOnly) return this.#source;
      const full = await this.#view(side);
      if (!full || !keysOnly || full.filter) return full;
      // A partition that holds only static cells shows whatever is selected, so the keys are the same.
      return { ...full, layout: new Layout(full.layout.table, 'none', []) };
    };
    return new RangeReader(view, bounds, cursor);
  }

  writer(context: WriteContext): Promise<Writer<Row>> {
    return Promise.resolve(
      new RowWriter(this.dataset, this.#target, this.#statements, this.#latency, context),
    );
  }

  describeKey(key: string): string {
    const { table } = this.dataset.shape;
    const obstacle = obstacleIn(key);
    return obstacle ? describeObstacle(table, obstacle) : describeKey(table, key);
  }

  async lookup(side: Side, keys: readonly string[]): Promise<Lookup<Row>> {
    const ofRows = keys.filter((key) => !obstacleIn(key));
    const found = await lookUp(await this.#view(side), ofRows);
    if (ofRows.length === keys.length) return found;
    const rows = found.records.values();
    const records: (Row | undefined)[] = [];
    for (const obstacle of keys.map(obstacleIn)) {
      if (!obstacle) records.push(rows.next().value);
      else records.push(side === 'source' ? await this.#stillUnread(obstacle) : undefined);
    }
    return { ...found, records };
  }

  /** Nothing once the partition can be read to its end, and the target has its last row. */
  async #stillUnread(obstacle: Obstacle): Promise<Row | undefined> {
    const { server, layout } = this.#source;
    const bounds = boundsOf(obstacle, ringOf(server));
    if (bounds === undefined) return undefined;
    const reader = this.reader({ side: 'source', bounds, cursor: undefined, keysOnly: true });
    let last: Row | undefined;
    for (let ended = false; !ended;) {
      const page = await retrying(() => reader.next(KEYS_PER_PAGE));
      [last, ended] = [page.records.at(-1) ?? last, page.last];
      if (last?.unreadable) return new UnreadPartition(obstacle, layout);
    }
    const copied = !last || (await this.lookup('target', [keyOf(last)])).records[0];
    return copied ? undefined : new UnreadPartition(obstacle, layout, NOT_COPIED);
  }

  comparer(): Promise<Comparer<Row>> {
    return Promise.resolve(
      new RowComparer(
        this.dataset,
        this.#wholeSource,
        this.#target,
        () => this.#view('target'),
        (context) => this.writer(context),
      ),
    );
  }

  /** Nothing for a target table that does not exist: it holds no rows. */
  async #view(side: Side): Promise<View | undefined> {
    if (side === 'source') return this.#wholeSource;
    if (this.#stampedTarget) return this.#stampedTarget;
    const { server, name } = this.#target;
    const { table } = this.dataset.shape;
    if ((await readTable(server, name)) === undefined) return undefined;
    const reveals = keepsStamps(this.dataset, table) ? await probeReveals(server, name, table) : 'none';
    return (this.#stampedTarget = { server, name, layout: new Layout(table, reveals) });
  }
}
