import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { fullName } from '../database/names.js';
import { Discontinuity, type Outlook, type Sweep, type Tracker } from '../database/tracking.js';
import { int32, int64, joinCells } from './cells.js';
import { type Atom, atomsOf } from './differing-columns.js';
import { keyOf } from './keys.js';
import type { View } from './reader.js';
import { newestTime, Row, stampsOf } from './row.js';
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

/** As if it had been looked up, so that its lists are read back and cannot double. */
function again(row: Row, data = row.data): Row {
  const copy = new Row(data, row.layout, row.readAt, true);
  copy.carriesStatics = row.carriesStatics;
  return copy;
}

/** A value without a write time of its own goes along with the others of its row. */
function since(row: Row, position: string): Row | 'undated' | undefined {
  const from = microsOf(position);
  const cells = row.cells();
  let [dated, changed] = [false, false];
  for (const place of row.layout.places) {
    const newest = newestTime(stampsOf(cells, place));
    if (newest === undefined) continue;
    dated ||= !place.column.static;
    if (newest < from) cells[place.value] = null;
    else changed ||= !place.column.static || row.carriesStatics;
  }
  if (!changed) return dated ? undefined : 'undated';
  return again(row, joinCells(cells));
}

/** What will expire counts only if it is new, and a row only while something else of it counts. */
function digest(row: Row, position: string): ReturnType<Sweep<Row>['digest']> {
  const from = microsOf(position) + BigInt(CLOCK_SKEW_MS) * 1000n;
  const lasting = row.layout.table.defaultTtl === 0;
  const counts = ({ time, expiresAt }: Atom): boolean =>
    time === undefined ? lasting : expiresAt === Infinity || time >= from;
  const cells = row.cells();
  const hash = createHash('md5').update(keyOf(row));
  let [seen, counted] = [0, 0];
  for (const place of row.layout.places) {
    for (const atom of atomsOf(row, cells, place)) {
      seen++;
      if (!counts(atom)) continue;
      counted++;
      hash.update(joinCells([int32(place.value), atom.bytes, int64(atom.time ?? 0n)]));
    }
  }
  const summed = counted > 0 || (seen === 0 && lasting);
  return { hash: summed ? hash.digest().readUInt32BE() : 0, partial: !summed || counted < seen };
}

/** No client can read Cassandra's changes, so they are found by their write times. */
export class TableTracker implements Tracker<Row> {
  readonly seesDeletes = false;
  readonly sweep: Sweep<Row>;

  constructor(private readonly source: View) {
    this.sweep = {
      dated: source.layout.places.some(({ stamp }) => stamp !== undefined),
      since,
      again,
      digest,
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
