import { createHash } from 'node:crypto';
import type { Answers, Comparer, Fix } from '../database/comparing.js';
import type { Side, WriteContext, Writer } from '../database/database.js';
import { mapLimited } from '../util/async.js';
import { joinCells } from './cells.js';
import { atomsOf, compareRows, differingColumns, isFading } from './differing-columns.js';
import { RowFixer } from './fixer.js';
import { partitionKeyOf } from './keys.js';
import { lifeHiddenIn } from './lifetimes.js';
import { Partners } from './partners.js';
import { holdsPartition, type View } from './reader.js';
import { isStaticOnly, type Place, type Row } from './row.js';
import { rowFromJson, rowToJson } from './row-json.js';
import { keepsStamps, type CassandraDataset } from './shape.js';

const READS_AT_ONCE = 32;

/** Of values and write times. A TTL counts down, and cannot change without its write time. */
function digestOf(row: Row, places: Place[]): string {
  const cells = row.cells();
  const parts = places.flatMap(({ value, stamp }) => [cells[value] ?? null, cells[stamp ?? -1] ?? null]);
  return createHash('sha256').update(joinCells(parts)).digest('base64url').slice(0, 22);
}

export class RowComparer implements Comparer<Row> {
  readonly hiddenLife = lifeHiddenIn;
  readonly compare = compareRows;
  readonly #partners: Partners;
  readonly #stamped: boolean;

  constructor(
    dataset: CassandraDataset,
    private readonly source: View,
    /** Without write times. */
    private readonly target: View,
    private readonly stampedTarget: () => Promise<View | undefined>,
    private readonly writer: (context: WriteContext) => Promise<Writer<Row>>,
  ) {
    this.#stamped = keepsStamps(dataset, dataset.shape.table);
    this.#partners = new Partners(source, target);
  }

  partnersOf(targets: readonly Row[]): Promise<(Row | undefined)[]> {
    return this.#partners.of(targets);
  }

  /** Static values count apart, and only while they are wrong: the fix of another row may have put them right. */
  fingerprint(target: Row, source: Row | undefined): string[] {
    const part = (statics: boolean): string =>
      digestOf(
        target,
        target.layout.places.filter(({ column }) => (column.static ?? false) === statics),
      );
    const wrong = !source || [...differingColumns(source, target).keys()].some(({ column }) => column.static);
    return wrong ? [part(false), part(true)] : [part(false)];
  }

  /** A row lives while any of its own cells does. */
  expired(_side: Side, rows: readonly Row[]): Promise<Answers> {
    const answers = rows.map((row) => {
      const cells = row.cells();
      const staticOnly = isStaticOnly(row.layout.table, cells);
      const own = row.layout.places.filter(({ column }) => staticOnly || !column.static);
      const atoms = own.flatMap((place) => atomsOf(row, cells, place));
      return atoms.length > 0 && atoms.every(isFading);
    });
    return Promise.resolve({ answers });
  }

  /** A partition that has lost its rows shows its static values as a row, which is no extra while the source has it. */
  async covers(rows: readonly Row[]): Promise<Answers> {
    const { source } = this;
    const answers = await mapLimited(rows, READS_AT_ONCE, async (row) => {
      // A row of another dataset's layout cannot be held against this one's filter.
      if (row.layout.table !== source.layout.table) return source.filter === undefined;
      const cells = row.cells();
      if (source.filter?.matches(cells) === false) return false;
      return !isStaticOnly(row.layout.table, cells) || !(await holdsPartition(source, partitionKeyOf(row)));
    });
    return { answers };
  }

  toJson(row: Row): object {
    return rowToJson(row);
  }

  fromJson(json: object, at: number): Row {
    return rowFromJson(json, this.source.layout, at);
  }

  async fixer(context: WriteContext, onRetime: (row: Row) => Promise<void>): Promise<Writer<Fix<Row>>> {
    const target = (await this.stampedTarget()) ?? this.target;
    return new RowFixer(
      { source: this.source, target, stamped: this.#stamped },
      await this.writer(context),
      onRetime,
    );
  }
}
