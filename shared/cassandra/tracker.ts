import { isDeepStrictEqual } from 'node:util';
import { fullName } from '../database/names.js';
import { Discontinuity, type Outlook, type Sweep, type Tracker } from '../database/tracking.js';
import type { View } from './reader.js';
import { newestTime, type Place, type Row, stampsOf } from './row.js';
import { summedView, summing } from './summing.js';
import { compareSums } from './sums.js';
import { readTable, readTableId } from './table.js';

/** Write times come from the clients' clocks, and a write may be under way for a while before it can be read. */
const CLOCK_SKEW_MS = 60_000;

interface Position {
  /** In ms since 1970. */
  at: number;
  /** The table's id, which a table that is created again does not keep. */
  table: string;
}

function microsOf(position: string): bigint {
  return BigInt((JSON.parse(position) as Position).at - CLOCK_SKEW_MS) * 1000n;
}

function secondOf(position: string): number {
  return Math.floor((JSON.parse(position) as Position).at / 1000);
}

/** As if it had been looked up, so that its lists are read back and cannot double. */
function again(row: Row): Row {
  return row.unreadable ? row : row.without(() => false);
}

/** A value without a write time of its own goes along with the others of its row. */
function since(row: Row, position: string): Row | 'undated' | undefined {
  if (row.unreadable) return 'undated';
  const from = microsOf(position);
  const cells = row.cells();
  const older: Place[] = [];
  let [dated, changed] = [false, false];
  for (const place of row.layout.places) {
    const newest = newestTime(stampsOf(cells, place));
    if (newest === undefined) continue;
    dated ||= !place.column.static;
    if (newest < from) older.push(place);
    else changed ||= !place.column.static || row.carriesStatics;
  }
  if (!changed) return dated ? undefined : 'undated';
  return row.without((place) => older.includes(place));
}

/** No client can read Cassandra's changes, so they are found by their write times. */
export class TableTracker implements Tracker<Row> {
  readonly seesDeletes = false;
  readonly sweep: Sweep<Row>;
  #summed: View | undefined;

  constructor(private readonly source: View) {
    this.sweep = {
      dated: source.layout.places.some(({ stamp }) => stamp !== undefined),
      since,
      again,
      summing: async (request, position) =>
        summing((this.#summed ??= await summedView(source)), request, secondOf(position)),
      compareSums: (before, after, position) =>
        compareSums(source.layout.table, before, after, secondOf(position), Date.now() / 1000),
    };
  }

  outlook(): Promise<Outlook> {
    const { layout, name } = this.source;
    const undated = layout.places.filter(({ stamp }) => stamp === undefined).map(({ column }) => column.name);
    if (this.sweep.dated && undated.length === 0) return Promise.resolve({ findings: [] });
    const message = this.sweep.dated
      ? `The source tells no write times of ${undated.join(', ')}. A change to these alone is found only by comparing both sides.`
      : 'It has no write times to go by (counters, key columns only, or preserve: false). Its changes are found only by comparing both sides.';
    return Promise.resolve({
      findings: [{ code: 'no-write-times', severity: 'warning', dataset: fullName(name), message }],
    });
  }

  async position(): Promise<string> {
    return JSON.stringify({ at: Date.now(), table: await this.#tableId() } satisfies Position);
  }

  async ensureSame(position: string): Promise<void> {
    const { server, name, layout } = this.source;
    const table = await readTable(server, name);
    if (!table || (await this.#tableId()) !== (JSON.parse(position) as Position).table)
      throw new Discontinuity(`${fullName(name)} has been dropped in the source.`);
    const [now, planned] = [table, layout.table].map(({ values, userTypes }): unknown =>
      JSON.parse(JSON.stringify([values, userTypes])),
    );
    if (!isDeepStrictEqual(now, planned))
      throw new Discontinuity(
        `The columns of ${fullName(name)} have changed. Give the target the same ones.`,
      );
  }

  async #tableId(): Promise<string> {
    return (await readTableId(this.source.server, this.source.name)) ?? '';
  }
}
