import type { DatasetName } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { retrying } from '../database/retry.js';
import { clamp, sum } from '../util/numbers.js';
import { integerOf } from './cells.js';
import { qualified, quote } from './cql.js';
import { ServerFault } from './faults.js';
import { isReadFailure } from './read-failure.js';
import type { View } from './reader.js';
import { Row } from './row.js';
import type { RawPage, Server, Statement } from './server.js';
import {
  cutsOf,
  partitionBounds,
  ringOf,
  sliceBounds,
  splitRing,
  tokenOf,
  WHOLE_TABLE,
  within,
  type Ring,
} from './split.js';

export interface Estimate {
  records: number;
  bytes: number;
  /** Rows that match the filter, from several parts of the table. */
  sample: Row[];
  /** A partition was too wide to count to its end. */
  widePartitions?: boolean;
}

interface Count {
  rows: number;
  /** A partition was too wide to count to its end. */
  cutShort: boolean;
}

const SLICES = 8;
const FIRST_PAGE = 250;
const LARGEST_PAGE = 4000;
const ENOUGH_PARTITIONS = 1000;
const PAGES_PER_SLICE = 8;
const PAGES_PER_PARTITION = 4;
const SAMPLE = { firstRows: 4, rows: 100, bytes: 1024 * 1024, parts: 4 };

/** Judges a table's size from a few pages. It never counts a table, which would time out on a large one. */
export async function estimate(view: View): Promise<Estimate> {
  const sampler = new Sampler(view);
  const named = view.filter?.partitions?.map(partitionBounds);
  const ring = ringOf(view.server);
  let count = await sampler.countRange(named?.[0] ?? WHOLE_TABLE, 1);
  const small = !named && !count.cutShort;
  if (named) {
    const counted = named.slice(0, SLICES);
    const counts = await Promise.all(counted.map((bounds) => sampler.countRange(bounds, PAGES_PER_SLICE)));
    count = { rows: (sum(counts, ({ rows }) => rows) * named.length) / counted.length, cutShort: false };
  } else if (!small) {
    count = ring ? await sampler.countRing(ring) : await sampler.countRange(WHOLE_TABLE, PAGES_PER_SLICE);
  }

  const parts = named?.slice(0, SAMPLE.parts) ?? splitRing(ring, small ? 1 : SAMPLE.parts);
  const read = (await Promise.all(parts.map((bounds) => sampler.rows(bounds)))).flat();
  if (read.length === 0) return { records: Math.round(count.rows), bytes: 0, sample: [] };
  const rowBytes = typicalBytes(read);
  const stored = !small && !named && ring ? await storedBytes(view.server, view.name, ring) : 0;
  const sample = read.filter((row) => view.filter?.matches(row.cells()) ?? true);
  const storedRows = (stored * read.length) / sum(read, ({ size }) => size);
  // Statistics include overwritten rows, so they count only where the sample must have missed wide partitions.
  const rows = storedRows > count.rows * (count.cutShort ? 1 : 2) ? storedRows : count.rows;
  // A filter that matched none of the sample may still match some of the table.
  const share = Math.max(sample.length, read.length < rows ? 0.5 : 0) / read.length;
  const records = Math.ceil(rows * share);
  return { records, bytes: Math.round(records * rowBytes), sample, widePartitions: count.cutShort };
}

function typicalBytes(rows: Row[]): number {
  return sum(rows, (row) => row.valueBytes()) / rows.length;
}

class Sampler {
  /** Lowered for good whenever a page times out. */
  #largestPage = LARGEST_PAGE;

  constructor(private readonly view: View) {}

  /** A few rows first, as each may hold megabytes. */
  async rows(bounds: string): Promise<Row[]> {
    const { name, layout } = this.view;
    const select = within(`SELECT ${layout.selectors} FROM ${qualified(name)}`, layout.table, bounds);
    const { rows, state } = await this.#page(select, SAMPLE.firstRows);
    const fitting = Math.floor((SAMPLE.bytes * rows.length) / (1 + sum(rows, ({ length }) => length)));
    const more = state ? (await this.#page(select, clamp(fitting, 1, SAMPLE.rows), state)).rows : [];
    return [...rows, ...more].map((data) => new Row(data, layout, Date.now()));
  }

  async countRange(bounds: string, pages: number): Promise<Count> {
    const { table } = this.view.layout;
    const select = this.#select(quote(table.partitionKey[0]?.name ?? ''), bounds);
    let rows = 0;
    let state: Buffer | undefined;
    for (let index = 0; index < pages && (index === 0 || state); index++) {
      const page = await this.#page(select, FIRST_PAGE * 4 ** index, state);
      rows += page.rows.length;
      state = page.state;
    }
    return { rows, cutShort: state !== undefined };
  }

  async countRing(ring: Ring): Promise<Count> {
    const cuts = cutsOf(ring, SLICES);
    const counts = await Promise.all(
      cuts.slice(1).map((upTo, index) => this.#countSlice(ring, cuts[index] ?? ring.after, upTo)),
    );
    return { rows: sum(counts, ({ rows }) => rows), cutShort: counts.some(({ cutShort }) => cutShort) };
  }

  /** Reads tokens from the start of a slice, and scales the rows by the share of the slice that they took. */
  async #countSlice(ring: Ring, after: bigint, upTo: bigint): Promise<Count> {
    const widths = new Map<bigint, number>();
    let [from, reached, cutShort, pagesInPartition] = [after, after, false, 0];
    let state: Buffer | undefined;
    for (let index = 0; index < PAGES_PER_SLICE && widths.size < ENOUGH_PARTITIONS; index++) {
      const select = this.#select(tokenOf(this.view.layout.table), sliceBounds(ring, from, upTo));
      const page = await this.#page(select, FIRST_PAGE * 4 ** index, state);
      const before = reached;
      for (const row of page.rows) {
        reached = integerOf(row.subarray(4));
        widths.set(reached, (widths.get(reached) ?? 0) + 1);
      }
      state = page.state;
      if (state === undefined) return { rows: sum(widths.values(), (width) => width), cutShort };
      pagesInPartition = reached === before ? pagesInPartition + 1 : 0;
      if (pagesInPartition >= PAGES_PER_PARTITION) {
        [from, state, cutShort, pagesInPartition] = [reached, undefined, true, 0];
      }
    }
    const seen = sum(widths.values(), (width) => width);
    const scale = reached > after ? Number(upTo - after) / Number(reached - after) : 1;
    // One outsized partition says nothing of the others, so it counts once.
    const widest = Math.max(0, ...widths.values());
    const outsized = widest > seen / 2 ? widest : 0;
    return { rows: outsized + (seen - outsized) * Math.max(1, scale), cutShort };
  }

  #select(selector: string, bounds: string): Statement {
    return within(`SELECT ${selector} FROM ${qualified(this.view.name)}`, this.view.layout.table, bounds);
  }

  async #page(select: Statement, rows: number, state?: Buffer): Promise<RawPage> {
    // Cosmos DB bills for every row of a sample.
    const wanted = this.view.server.facts.cosmos ? Math.min(rows, FIRST_PAGE) : rows;
    return retrying(async () => {
      for (;;) {
        const size = Math.min(wanted, this.#largestPage);
        try {
          return await this.view.server.read(select, size, state);
        } catch (error) {
          // The copy deals with tombstones, and an estimate can do without what lies behind them.
          if (isReadFailure(error) && size <= FIRST_PAGE)
            return { rows: [], state: undefined, charge: undefined };
          if (!(error instanceof Fault) || error.kind !== 'timeout' || size === 1) throw error;
          this.#largestPage = Math.min(this.#largestPage, Math.ceil(size / 4));
        }
      }
    });
  }
}

/** From the server's own statistics, which know wide partitions but only what it has flushed; else 0. */
async function storedBytes(server: Server, { database, name }: DatasetName, ring: Ring): Promise<number> {
  type Statistics = Record<'range_start' | 'range_end' | 'partitions_count' | 'mean_partition_size', string>;
  const ranges = await server
    .describe<Statistics>('SELECT * FROM system.size_estimates WHERE keyspace_name = ? AND table_name = ?', [
      database,
      name,
    ])
    .catch((error: unknown) => {
      if (error instanceof ServerFault) return [];
      throw error;
    });
  const whole = ring.upTo - ring.after;
  const covered = sum(ranges, (range) =>
    Number((BigInt(range.range_end) - BigInt(range.range_start) + whole) % whole || whole),
  );
  const bytes = sum(ranges, (range) => Number(range.partitions_count) * Number(range.mean_partition_size));
  return covered === 0 ? 0 : (bytes * Number(whole)) / covered;
}
