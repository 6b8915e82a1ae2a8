import type { Fix } from '../database/comparing.js';
import { type Verdict, type Writer, type WriteResult, WRITTEN } from '../database/database.js';
import { joinCells } from './cells.js';
import { deleteColumns, deleteParts } from './deletes.js';
import { differingColumns } from './differing-columns.js';
import { retimed, ROUNDS, timeOf, untoldTimeOf } from './fix-times.js';
import { keyCells, keyOf, partitionKeyOf, partitionOf } from './keys.js';
import { lifeHiddenIn } from './lifetimes.js';
import { Outcome, outlast } from './outlast.js';
import { holdsPartition, readFirst, readRow, type View } from './reader.js';
import { isStaticOnly, Row, type Place } from './row.js';
import type { Statement } from './server.js';
import { hasCounters, keyColumns } from './table.js';
import { verdictOf } from './verdicts.js';

type RowFix = Fix<Row>;

/** A static list is written by whichever row of its partition comes first. */
const MOST_PARTITIONS_REMEMBERED = 100_000;

/** How far a fix has come, so that a throttle does not send it back to its start. */
interface Progress {
  round: number;
  /** The columns that are still wrong. */
  wrong: Place[];
  /** The target lacks the row itself. */
  missing: boolean;
}

export interface FixerSides {
  source: View;
  /** With the write times that it tells. */
  target: View;
  /** The target takes write times. */
  stamped: boolean;
}

function isStatic({ column }: Place): boolean {
  return column.static === true;
}

/** The row as its partition's static values alone, so that writing it leaves the row's own life as it is. */
function staticsOf(row: Row): Row {
  const { table } = row.layout;
  const cells = row.cells().fill(null, table.partitionKey.length, keyColumns(table).length);
  return new Row(joinCells(cells), row.layout, row.readAt, true);
}

/** Deletes what the source lacks, and hands the rest to the copy's writer. It goes in rounds: see fix-times.ts. */
export class RowFixer implements Writer<RowFix> {
  readonly maxBatch = { records: 64, bytes: 4 * 1024 * 1024 };
  readonly #progress = new WeakMap<RowFix, Progress>();
  /** Two rows that wrote one partition's static lists or counters at once would double them. */
  readonly #staticsTaken = new Set<string>();
  readonly #rounds: number;

  constructor(
    private readonly sides: FixerSides,
    private readonly writer: Writer<Row>,
    /** Called before a row gets a write time that is not the application's. */
    private readonly onRetime: (row: Row) => Promise<void>,
  ) {
    // A counter that has been deleted may come back with its old value, which the next round takes off.
    this.#rounds = sides.stamped || hasCounters(sides.source.layout.table) ? ROUNDS : 1;
  }

  async write(fixes: RowFix[]): Promise<WriteResult> {
    const outcome = new Outcome();
    const results = await Promise.allSettled(fixes.map((fix) => this.#fix(fix, outcome)));
    const verdicts = results.map((result) => {
      if (result.status === 'rejected') throw result.reason;
      return result.value;
    });
    return { verdicts, charge: outcome.charge, delayed: outcome.delayed };
  }

  async #fix(fix: RowFix, outcome: Outcome): Promise<Verdict> {
    const subject = fix.source ?? fix.target;
    if (!subject) return WRITTEN;
    try {
      if (fix.source) return await this.#rewrite(fix, fix.source, outcome);
      await this.#remove(fix, subject, outcome);
      return WRITTEN;
    } catch (error) {
      return verdictOf(error, subject, this.sides.target.name);
    }
  }

  async #rewrite(fix: RowFix, source: Row, outcome: Outcome): Promise<Verdict> {
    const progress = this.#progress.get(fix) ?? (await this.#begin(fix, source, outcome));
    this.#progress.set(fix, progress);
    for (
      ;
      progress.round < this.#rounds && (progress.missing || progress.wrong.length > 0);
      progress.round++
    ) {
      const row = this.#rowFor(fix, source, progress);
      await this.#announce(source, progress.round, row !== undefined);
      for (const statement of this.#deletesFor(fix, source, progress)) await this.#send(statement, outcome);
      const { verdicts = [], charge, delayed } = row ? await this.writer.write([row]) : {};
      outcome.add(charge);
      outcome.delayed ||= delayed === true;
      const [verdict = WRITTEN] = verdicts;
      if (verdict.kind !== 'written' && verdict.kind !== 'present') return verdict;
      if (progress.round < this.#rounds - 1) await this.#readBack(source, progress, outcome);
    }
    return WRITTEN;
  }

  async #begin({ target }: RowFix, source: Row, outcome: Outcome): Promise<Progress> {
    const wrong = target
      ? [...differingColumns(source, target).keys()]
      : await this.#absentFrom(source, outcome);
    const partition = partitionOf(source);
    const writesStatics = wrong.some(isStatic) && !this.#staticsTaken.has(partition);
    if (this.#staticsTaken.size >= MOST_PARTITIONS_REMEMBERED) this.#staticsTaken.clear();
    if (writesStatics) this.#staticsTaken.add(partition);
    return { round: 0, wrong: wrong.filter((place) => writesStatics || !isStatic(place)), missing: !target };
  }

  /** What to write of a missing row. Static values that its partition has were not judged with it, and stay. */
  async #absentFrom(source: Row, outcome: Outcome): Promise<Place[]> {
    const cells = source.cells();
    const places = source.layout.places.filter(({ value }) => cells[value]);
    if (!places.some(isStatic)) return places;
    const held = (await readFirst(this.sides.target, partitionKeyOf(source), outcome))?.cells();
    return places.filter((place) => !isStatic(place) || !held?.[place.value]);
  }

  /** A delete a tick above the target's newest cell is no later than the application's own. */
  async #announce(row: Row, round: number, writes: boolean): Promise<void> {
    if (this.sides.stamped && round >= (writes ? 1 : 2)) await this.onRetime(row);
  }

  #deletesFor(fix: RowFix, source: Row, { round, wrong }: Progress): Statement[] {
    const { stamped, target: view } = this.sides;
    const { target } = fix;
    const cells = source.cells();
    // One that the fix never saw came after it.
    const seen = wrong.filter(({ value }) => target?.cells()[value]);
    return seen.flatMap((place) => {
      const time = stamped ? timeOf(fix, round, [place]) : undefined;
      if (!cells[place.value]) return deleteColumns(view.name, source, [place], time);
      return target && time !== undefined && round === 0
        ? deleteParts(view.name, source, target, place, time)
        : [];
    });
  }

  /** Nothing when deletes are all that it takes. */
  #rowFor(fix: RowFix, source: Row, { round, wrong, missing }: Progress): Row | undefined {
    const cells = source.cells();
    const written = wrong.filter(({ value }) => cells[value]);
    // The row's own life may hang on a cell that is being deleted.
    const renews = round === 0 && this.sides.stamped && lifeHiddenIn(source) !== undefined;
    const touchesRow = missing || (renews ? wrong : written).some((place) => !isStatic(place));
    if (!touchesRow && written.length === 0) return undefined;
    const part = source.without((place) => !written.includes(place));
    const timed = round === 0 ? part : retimed(part, (place) => timeOf(fix, round, [place]));
    const row = touchesRow ? timed : staticsOf(timed);
    row.carriesStatics = true;
    row.untoldTime = untoldTimeOf(fix, round, wrong);
    return row;
  }

  /** No write can lower a write time, so a column that differs in nothing else is left as it is. */
  async #readBack(source: Row, progress: Progress, outcome: Outcome): Promise<void> {
    const key = keyCells(keyOf(source));
    const held = await outlast(() => readFirst(this.sides.target, key, outcome), outcome);
    progress.missing = !held;
    if (!held) return;
    const aspects = differingColumns(source, held);
    if (progress.wrong.some((place) => aspects.get(place) === 'writetime')) await this.onRetime(source);
    progress.wrong = progress.wrong.filter((place) => (aspects.get(place) ?? 'writetime') !== 'writetime');
  }

  /** The static values of a partition that the source lacks go with its last row. */
  async #remove(fix: RowFix, row: Row, outcome: Outcome): Promise<void> {
    const { source, target } = this.sides;
    const { table, places } = row.layout;
    const [statics, partition] = [places.filter(isStatic), partitionKeyOf(row)];
    const holdsRow = async (): Promise<boolean> => (await readRow(target, keyOf(row), outcome)) !== undefined;
    if (!isStaticOnly(table, row.cells())) await this.#delete(fix, row, [], holdsRow, outcome);
    if (statics.length === 0 || (await holdsPartition(source, partition))) return;
    const holdsStatics = async (): Promise<boolean> => {
      const first = await readFirst(target, partition, outcome);
      return first !== undefined && isStaticOnly(table, first.cells());
    };
    if (await outlast(holdsStatics, outcome)) await this.#delete(fix, row, statics, holdsStatics, outcome);
  }

  /** These static columns; with none, the row. */
  async #delete(
    fix: RowFix,
    row: Row,
    statics: Place[],
    holds: () => Promise<boolean>,
    outcome: Outcome,
  ): Promise<void> {
    const { stamped, target } = this.sides;
    const cells = row.cells();
    const dated =
      statics.length > 0 ? statics : row.layout.places.filter((each) => !isStatic(each) && cells[each.value]);
    for (let round = 0; round < ROUNDS; round++) {
      await this.#announce(row, round, false);
      const time = stamped ? timeOf(fix, round, dated) : undefined;
      await this.#send(deleteColumns(target.name, row, statics, time), outcome);
      if (!stamped || !(await outlast(holds, outcome))) return;
    }
  }

  async #send(statement: Statement, outcome: Outcome): Promise<void> {
    outcome.add((await outlast(() => this.sides.target.server.write([statement]), outcome)).charge);
  }
}
