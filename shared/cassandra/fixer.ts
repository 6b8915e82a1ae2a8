import type { Fix } from '../database/comparing.js';
import { type Verdict, type Writer, type WriteResult, WRITTEN } from '../database/database.js';
import { deleteColumns, deleteParts } from './deletes.js';
import { differingColumns } from './differing-columns.js';
import { newestOf, retimed, roundsOf, timeOf, untoldTimeOf } from './fix-times.js';
import { keyCells, keyOf, partitionKeyOf, partitionOf } from './keys.js';
import { lifeHiddenIn } from './lifetimes.js';
import { Outcome, outlast } from './outlast.js';
import { holdsPartition, readFirst, readRow, type View } from './reader.js';
import { Retiming } from './retiming.js';
import { isStaticOnly, type Place, type Row, staticsOf } from './row.js';
import type { Statement } from './server.js';
import { hasCounters } from './table.js';
import { verdictOf } from './verdicts.js';

type RowFix = Fix<Row>;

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

/** Deletes what the source lacks, and hands the rest to the copy's writer. It goes in rounds: see fix-times.ts. */
export class RowFixer implements Writer<RowFix> {
  readonly maxBatch = { records: 64, bytes: 4 * 1024 * 1024 };
  readonly #progress = new WeakMap<RowFix, Progress>();
  /** Two rows that wrote one partition's static lists or counters at once would double them. */
  readonly #staticsTaken = new Map<string, RowFix>();
  readonly #retiming: Retiming;

  constructor(
    private readonly sides: FixerSides,
    private readonly writer: Writer<Row>,
    /** Called before a row gets a write time that is not the application's. */
    onRetime: (row: Row) => Promise<void>,
  ) {
    this.#retiming = new Retiming(sides.source, onRetime);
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
    } finally {
      if (this.#staticsTaken.get(partitionOf(subject)) === fix)
        this.#staticsTaken.delete(partitionOf(subject));
    }
  }

  async #rewrite(fix: RowFix, source: Row, outcome: Outcome): Promise<Verdict> {
    const progress = this.#progress.get(fix) ?? (await this.#begin(fix, source, outcome));
    this.#progress.set(fix, progress);
    // A counter that has been deleted may come back with its old value, which the next round takes off.
    const rounds = this.sides.stamped || hasCounters(source.layout.table) ? roundsOf(fix) : 1;
    for (; progress.round < rounds && (progress.missing || progress.wrong.length > 0); progress.round++) {
      const row = this.#rowFor(fix, source, progress);
      await this.#announce(fix, progress.round, progress.wrong, row !== undefined);
      for (const statement of this.#deletesFor(fix, source, progress)) await this.#send(statement, outcome);
      const { verdicts = [], charge, delayed } = row ? await this.writer.write([row]) : {};
      outcome.add(charge);
      outcome.delayed ||= delayed === true;
      const [verdict = WRITTEN] = verdicts;
      if (verdict.kind !== 'written' && verdict.kind !== 'present') return verdict;
      if (progress.round < rounds - 1) await this.#readBack(source, progress, outcome);
    }
    return WRITTEN;
  }

  async #begin(fix: RowFix, source: Row, outcome: Outcome): Promise<Progress> {
    const { target } = fix;
    const wrong = target
      ? [...differingColumns(source, target).keys()]
      : await this.#absentFrom(source, outcome);
    const partition = partitionOf(source);
    const writesStatics = wrong.some(isStatic) && !this.#staticsTaken.has(partition);
    if (writesStatics) this.#staticsTaken.set(partition, fix);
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
  async #announce(
    { source, target }: RowFix,
    round: number,
    places: Place[],
    writes: boolean,
  ): Promise<void> {
    const [row, held] = [
      source ?? target,
      newestOf([target], source || places.length > 0 ? places : undefined),
    ];
    if (!row || !this.sides.stamped) return;
    const foreign = round === 0 && held !== undefined && (await this.#retiming.isStrangers(held, source));
    if (foreign || round >= (writes ? 1 : 2)) await this.#retiming.note(row, places);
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
    // Where the target tells no times, setting a collection is the best way to delete what else it holds.
    row.adds = round === 0 && fix.target?.layout.places.every(({ stamp }) => stamp !== undefined) === true;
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
    const higher = progress.wrong.filter((place) => aspects.get(place) === 'writetime');
    if (higher.length > 0) await this.#retiming.note(source, higher);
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
    for (let round = 0; round < roundsOf(fix); round++) {
      await this.#announce(fix, round, statics, false);
      const time = stamped ? timeOf(fix, round, dated) : undefined;
      await this.#send(deleteColumns(target.name, row, statics, time), outcome);
      if (!stamped || !(await outlast(holds, outcome))) return;
    }
  }

  async #send(statement: Statement, outcome: Outcome): Promise<void> {
    outcome.add((await outlast(() => this.sides.target.server.write([statement]), outcome)).charge);
  }
}
