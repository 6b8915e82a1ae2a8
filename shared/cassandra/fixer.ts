import type { Fix } from '../database/comparing.js';
import { type Verdict, type Writer, type WriteResult, WRITTEN } from '../database/database.js';
import { elementsOf, int32, int64, joinCells, type Cell } from './cells.js';
import { isMultiCell } from './cql-type.js';
import { equalities, nameList, qualified } from './cql.js';
import { differingColumns } from './differing-columns.js';
import { partitionOf } from './keys.js';
import { readFirst, type View } from './reader.js';
import { isStaticOnly, newestTime, Row, stampsOf, type Place } from './row.js';
import { Bill } from './server.js';
import { hasCounters, keyColumns } from './table.js';
import { verdictOf } from './verdicts.js';

type RowFix = Fix<Row>;

/** A static list is written by whichever row of its partition comes first. */
const MOST_PARTITIONS_REMEMBERED = 100_000;

export function partitionKeyOf(row: Row): Cell[] {
  return row.cells().slice(0, row.layout.table.partitionKey.length);
}

/** Above every write that was seen, and above a delete, whose time cannot be read; below a write that came after. */
function timeOf({ source, target, seenAt }: RowFix): bigint {
  const stamps = [source, target].flatMap((row) => {
    const cells = row?.cells() ?? [];
    return row?.layout.places.flatMap((place) => stampsOf(cells, place)) ?? [];
  });
  const [above, seen] = [(newestTime(stamps) ?? 0n) + 1n, BigInt(seenAt) * 1000n];
  return BigInt.asIntN(64, above) > seen ? above : seen;
}

/** The row with every write time replaced, and without the values that `drops` picks. */
function retimed(row: Row, time: bigint, drops: (place: Place) => boolean): Row {
  const cells = row.cells();
  for (const place of row.layout.places) {
    const { stamp, value, column } = place;
    if (drops(place)) cells[value] = null;
    const times = stamp === undefined ? null : cells[stamp];
    if (stamp === undefined || !times) continue;
    const each = isMultiCell(column.type) && elementsOf(times).map((old) => old && int64(time));
    cells[stamp] = each ? Buffer.concat([int32(each.length), joinCells(each)]) : int64(time);
  }
  return new Row(joinCells(cells), row.layout, row.readAt, true);
}

/** Deletes what the source lacks, and hands the rest to the copy's writer with a later write time. */
export class RowFixer implements Writer<RowFix> {
  readonly maxBatch = { records: 64, bytes: 4 * 1024 * 1024 };
  /** The writer must be given the same object on every try. Null: there is nothing to write. */
  readonly #rows = new WeakMap<RowFix, Row | null>();
  /** Two rows that wrote one partition's static lists or counters at once would double them. */
  readonly #staticsTaken = new Set<string>();

  constructor(
    private readonly source: View,
    private readonly target: View,
    private readonly writer: Writer<Row>,
    /** The target takes write times. */
    private readonly stamped: boolean,
  ) {}

  async write(fixes: RowFix[]): Promise<WriteResult> {
    const bill = new Bill();
    const results = await Promise.allSettled(fixes.map((fix) => this.#fix(fix, bill)));
    const verdicts = results.map((result) => {
      if (result.status === 'rejected') throw result.reason;
      return result.value;
    });
    return { verdicts, charge: bill.charge };
  }

  async #fix(fix: RowFix, bill: Bill): Promise<Verdict> {
    const { source, target } = fix;
    const subject = source ?? target;
    if (!subject) return WRITTEN;
    try {
      if (!this.#rows.has(fix))
        this.#rows.set(
          fix,
          await (source ? this.#clear(fix, source, bill) : this.#remove(fix, subject, bill)),
        );
    } catch (error) {
      return verdictOf(error, subject, this.target.name);
    }
    const row = this.#rows.get(fix);
    if (!row) return WRITTEN;
    const { verdicts, charge } = await this.writer.write([row]);
    bill.add(charge);
    return verdicts[0] ?? WRITTEN;
  }

  /** Deletes the values that only the target has, and gives the row that is then to be written. */
  async #clear(fix: RowFix, source: Row, bill: Bill): Promise<Row | null> {
    const { places } = source.layout;
    const cells = source.cells();
    const wrong = fix.target
      ? [...differingColumns(source, fix.target).keys()]
      : await this.#absentFrom(source, bill);
    const unwanted = wrong.filter(({ value }) => fix.target && !cells[value]);
    for (const statics of [true, false]) {
      const some = unwanted.filter(({ column }) => (column.static ?? false) === statics);
      if (some.length > 0) await this.#delete(fix, source, some, bill);
    }
    // What is left is right, and keeps its write times, unless the row's life hangs on cells that expire.
    const lasting = places.every((place) => stampsOf(cells, place).every(({ ttl }) => ttl === 0));
    if (unwanted.length > 0 && unwanted.length === wrong.length && lasting) return null;
    const partition = partitionOf(source);
    const writesStatics = wrong.some(({ column }) => column.static) && !this.#staticsTaken.has(partition);
    if (this.#staticsTaken.size >= MOST_PARTITIONS_REMEMBERED) this.#staticsTaken.clear();
    if (writesStatics) this.#staticsTaken.add(partition);
    // The regular cells go together, so that the row lives as long as in the source.
    const kept = places.filter((place) => !place.column.static || (writesStatics && wrong.includes(place)));
    return retimed(source, timeOf(fix), (place) => !kept.includes(place));
  }

  /** What to write of a missing row. Static values that its partition has were not judged with it, and stay. */
  async #absentFrom(source: Row, bill: Bill): Promise<Place[]> {
    const { places } = source.layout;
    if (!places.some(({ column }) => column.static)) return places;
    const held = (await readFirst(this.target, partitionKeyOf(source), bill))?.cells();
    return places.filter(({ column, value }) => !column.static || !held?.[value]);
  }

  /** The static values of a partition that the source lacks go with its last row. */
  async #remove(fix: RowFix, row: Row, bill: Bill): Promise<null> {
    const { table, places } = row.layout;
    const statics = places.filter(({ column }) => column.static);
    if (!isStaticOnly(table, row.cells())) await this.#delete(fix, row, [], bill);
    if (statics.length === 0 || (await readFirst(this.source, partitionKeyOf(row), new Bill()))) return null;
    const first = await readFirst(this.target, partitionKeyOf(row), bill);
    if (first && isStaticOnly(table, first.cells())) await this.#delete(fix, row, statics, bill);
    return null;
  }

  /** These columns, which are all static or all regular; with none, the row. */
  async #delete(fix: RowFix, row: Row, places: Place[], bill: Bill): Promise<void> {
    const { table } = row.layout;
    const key = places[0]?.column.static ? table.partitionKey : keyColumns(table);
    const using = this.stamped && !hasCounters(table) ? [int64(timeOf(fix))] : [];
    const what = `${nameList(places.map(({ column }) => column))} FROM ${qualified(this.target.name)}`;
    const query = `DELETE ${what.trim()}${using.length > 0 ? ' USING TIMESTAMP ?' : ''} WHERE ${equalities(key)}`;
    const params = [...using, ...row.cells().slice(0, key.length)];
    bill.add((await this.target.server.write([{ query, params }])).charge);
  }
}
