// Finds the source's rows for a page of the target's in a few queries rather than one a row. The two sides may order
// partitions differently, but a page holds each partition's rows together, and all but the first from their start.
import { Fault } from '../database/fault.js';
import { mapLimited } from '../util/async.js';
import { collection, int32, joinCells, type Cell } from './cells.js';
import { equalities, nameList, qualified } from './cql.js';
import { isInvalid } from './faults.js';
import { keyOf, partitionOf } from './keys.js';
import { isReadFailure } from './read-failure.js';
import { lookUp, readFrom, type View } from './reader.js';
import { Row } from './row.js';
import type { Statement } from './server.js';
import { tokenOf } from './split.js';

/** Within the guardrails that clusters commonly set for `IN`. */
const PARTITIONS_PER_QUERY = 20;
const ROWS_PER_QUERY = 100;
const QUERIES_AT_ONCE = 16;

function listOf(values: Cell[]): Buffer {
  return collection(values.length, values);
}

function inParts<T>(all: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(all.length / size) }, (_, at) =>
    all.slice(at * size, (at + 1) * size),
  );
}

export class Partners {
  /** The source refused one of these queries, so every row is looked up by itself. */
  #refused = false;
  /** Lowered when a page times out. */
  #mostPageRows = Infinity;
  readonly #select: string;

  /** Both sides order their partitions alike. */
  readonly #sameRing: boolean;

  constructor(
    private readonly source: View,
    target: View,
  ) {
    const [ours, theirs] = [source.server.facts, target.server.facts];
    this.#sameRing = !ours.cosmos && !theirs.cosmos && ours.partitioner === theirs.partitioner;
    this.#select = `SELECT ${source.layout.selectors} FROM ${qualified(source.name)} WHERE`;
  }

  async of(targets: readonly Row[]): Promise<(Row | undefined)[]> {
    const found = new Map<string, Row>();
    const keys = targets.map(keyOf);
    try {
      if (!this.#refused) await this.#readTogether(targets, found);
    } catch (error) {
      // Tombstones stop a query for many rows, and none for a single one.
      if (isInvalid(error)) this.#refused = true;
      else if (!isReadFailure(error)) throw error;
    }
    const rest = keys.filter((key) => !found.has(key));
    for (const row of (await lookUp(this.source, rest)).records) if (row) found.set(keyOf(row), row);
    const { filter } = this.source;
    return keys
      .map((key) => found.get(key))
      .map((row) => (row && filter?.matches(row.cells()) === false ? undefined : row));
  }

  async #readTogether(targets: readonly Row[], found: Map<string, Row>): Promise<void> {
    const { partitionKey, clustering } = this.source.layout.table;
    const byPartition = new Map<string, Row[]>();
    for (const row of targets) {
      const rows = byPartition.get(partitionOf(row)) ?? [];
      if (rows.push(row) === 1) byPartition.set(partitionOf(row), rows);
    }
    const partitions = [...byPartition.values()];
    const begun = clustering.length > 0 ? (partitions.shift() ?? []) : [];
    if (this.#sameRing && partitions.length > 1)
      await this.#read(this.#between(partitions), targets.length, found);
    const open = partitions.filter((rows) => rows.some((row) => !found.has(keyOf(row))));
    open.sort((a, b) => b.length - a.length);
    const statements = [
      ...inParts(begun, ROWS_PER_QUERY).flatMap((rows) => this.#byClustering(rows)),
      ...inParts(open, partitionKey.length === 1 ? PARTITIONS_PER_QUERY : 1).map((some) =>
        this.#firstRows(some),
      ),
    ];
    await mapLimited(statements, QUERIES_AT_ONCE, (statement) =>
      this.#read(statement, targets.length, found),
    );
  }

  /** As many rows as the partitions have, from the stretch of the ring that they span. */
  #between(partitions: Row[][]): Statement {
    const { table } = this.source.layout;
    const rows = partitions.flat();
    const ends = [rows[0], rows.at(-1)].flatMap(
      (row) => row?.cells().slice(0, table.partitionKey.length) ?? [],
    );
    const given = `token(${table.partitionKey.map(() => '?').join(', ')})`;
    const query = `${this.#select} ${tokenOf(table)} >= ${given} AND ${tokenOf(table)} <= ${given} LIMIT ?`;
    return { query, params: [...ends, int32(rows.length)] };
  }

  /** As many rows from the start of each partition as the first of them has. */
  #firstRows(partitions: Row[][]): Statement {
    const { partitionKey, clustering } = this.source.layout.table;
    const keys = partitions.flatMap(([row]) => row?.cells().slice(0, partitionKey.length) ?? []);
    const several = partitions.length > 1;
    const query = `${this.#select} ${several ? `${nameList(partitionKey)} IN ?` : equalities(partitionKey)}`;
    const params = several ? [listOf(keys)] : keys;
    if (clustering.length === 0) return { query, params };
    const limit = int32(partitions[0]?.length ?? 1);
    return { query: `${query} ${several ? 'PER PARTITION ' : ''}LIMIT ?`, params: [...params, limit] };
  }

  #byClustering(rows: Row[]): Statement[] {
    const { partitionKey, clustering } = this.source.layout.table;
    const keys = rows.map((row) => row.cells().slice(0, partitionKey.length + clustering.length));
    const [first] = keys;
    // A partition that has only static values has no clustering key to ask for.
    if (!first || first.includes(null)) return [];
    const tuples = keys.map((key) => joinCells(key.slice(partitionKey.length)));
    const query = `${this.#select} ${equalities(partitionKey)} AND (${nameList(clustering)}) IN ?`;
    return [{ query, params: [...first.slice(0, partitionKey.length), listOf(tuples)] }];
  }

  async #read(statement: Statement, pageRows: number, found: Map<string, Row>): Promise<void> {
    const { layout } = this.source;
    let state: Buffer | undefined;
    do {
      const size = Math.min(pageRows + 1, this.#mostPageRows);
      const page = await readFrom(this.source, statement, size, state).catch((error: unknown) => {
        if (error instanceof Fault && error.kind === 'timeout' && !isReadFailure(error))
          this.#mostPageRows = Math.ceil(size / 2);
        throw error;
      });
      const readAt = Date.now();
      for (const row of page.rows.map((data) => new Row(data, layout, readAt, true)))
        found.set(keyOf(row), row);
      state = page.state;
    } while (state);
  }
}
