// The application: its clock, and every kind of write that it makes.
import {
  type Cell,
  hasCounters,
  hasElements,
  isClustered,
  isFading,
  isStaticOnly,
  type Key,
  ownCellsOf,
  type Row,
  type Table,
  valueColumnsOf,
  whereOf,
} from './contents.js';
import { type ClockKind, NTHS_PER_ROW, type WriteKind } from './history.js';
import {
  addElement,
  assign,
  changeElement,
  DAY,
  insert,
  remove,
  removeElement,
  TABLE_NAME,
  update,
  updateIn,
  type Using,
} from './statements.js';
import type { Notes } from './witness.js';

const YEAR_MICROS = 365 * DAY * 1e6;
export const FIRST_ROWS = 12;
const ROWS_PER_PARTITION = 3;
/** Some row expires at each stage of a cutover that follows. */
const FADING_SECONDS = [1, 2, 3, 4, 5, 6, 7, 8];
/** Counters take neither TTLs nor write times, and one that was deleted must never be written again. */
const OF_COUNTERS: WriteKind[] = [
  'insert',
  'insertPart',
  'update',
  'deleteRow',
  'deleteRange',
  'deletePartition',
];

export const wallTime = () => Date.now() * 1000;
const READINGS: Record<ClockKind, (first: boolean) => number> = {
  wall: wallTime,
  sequence: () => 0,
  milliseconds: () => Date.now(),
  counter: (first) => (first ? wallTime() : 0),
  future: () => wallTime() + YEAR_MICROS,
};

export const pick = <T>(choices: T[], nth: number): T | undefined => choices[nth % choices.length];

export class Application {
  #time = 0;
  #number = 0;

  constructor(private readonly clock: ClockKind) {}

  /** Later than every earlier one. */
  nextTime() {
    return (this.#time = Math.max(this.#time + 1, READINGS[this.clock](this.#time === 0)));
  }

  /** One that no value has had. */
  nextNumber() {
    return ++this.#number;
  }

  fill(table: Table, notes: Notes, count: number, ttl?: number) {
    return Array.from({ length: count }, () =>
      insert(table, newKey(table, notes), this.nextNumber(), { time: this.nextTime(), ttl }),
    );
  }

  /** Where the table has nothing for this kind of write, it is the nearest kind that it has something for. */
  write(table: Table, rows: Row[], notes: Notes, how: WriteKind, nth: number): string[] {
    const instead = (other: WriteKind) => this.write(table, rows, notes, other, nth);
    if (how === 'truncate') return [`TRUNCATE ${TABLE_NAME}`];
    if (hasCounters(table) && !OF_COUNTERS.includes(how))
      return instead(how.startsWith('delete') ? 'deleteRow' : 'update');
    const stamp = (ttl?: number): Using => ({ time: this.nextTime(), ttl });
    const number = this.nextNumber();
    const columns = valueColumnsOf(table);
    const regular = columns.filter(({ kind }) => kind === 'regular');
    const column = pick(regular, nth);
    const nthRow = Math.floor(nth / NTHS_PER_ROW);
    const insertNew = (some = columns, using = stamp()) => [
      insert(table, newKey(table, notes), number, using, some),
    ];
    const fading = (some: typeof columns) =>
      FADING_SECONDS.map((ttl) => insert(table, { p: -this.nextNumber(), c: 0 }, -number, stamp(ttl), some));

    switch (how) {
      case 'insert': {
        if (!isClustered(table) || hasCounters(table) || nth % 2 === 0) return insertNew();
        const besideOthers = { p: pick(notes.keys, nthRow)!.p, c: number };
        notes.keys.push(besideOthers);
        return [insert(table, besideOthers, number, stamp(), regular)];
      }
      case 'insertPart':
        return insertNew(regular.filter((each) => each === column));
      case 'insertKey':
        return insertNew([]);
      case 'expiringRow':
        return insertNew(columns, stamp(DAY));
      case 'backdate':
        return insertNew(regular, { time: Math.floor(this.nextTime() / 2) });
      case 'fadingRows':
        return fading(columns);
      case 'fadingKeys':
        return fading([]);
      case 'revive': {
        const gone = pick(
          notes.keys.filter((key) => !rows.some((row) => whereOf(row) === whereOf(key))),
          nth,
        );
        return gone ? [insert(table, gone, number, stamp())] : instead('reinsert');
      }
      case 'upsert':
      case 'expiringOnlyCell': {
        if (!column) return instead(how === 'upsert' ? 'insert' : 'expiringRow');
        const key = newKey(table, notes);
        if (how === 'upsert') notes.unmarked.push(key);
        const marker = how === 'upsert' ? [] : [insert(table, key, number, stamp(), [])];
        return [...marker, update(table, key, [assign(column, number)], stamp(how === 'upsert' ? 0 : DAY))];
      }
    }

    // Whether a row outlives its last cell is hidden, so one with a fading cell keeps its others.
    const steady = rows.filter((row) => row.p >= 0 && !isStaticOnly(table, row) && !row.cells.some(isFading));
    const row = pick(steady, nthRow);
    if (!row) return instead('insert');
    const own = ownCellsOf(row);
    const element = pick(
      row.cells.filter((cell) => hasElements(cell.column)),
      nth,
    );
    const ofStatic = pick(
      columns.filter(({ kind }) => kind === 'static'),
      nth,
    );
    const alter = (cell: Pick<Cell, 'column'>, assignment: string, ttl?: number) => [
      updateIn(table, row, cell.column, assignment, stamp(ttl)),
    ];

    switch (how) {
      case 'update':
        return column ? alter({ column }, assign(column, number)) : instead('insert');
      case 'rewrite': {
        const note = own.find((cell) => cell.column.name === 'note');
        return note ? alter(note, `note = '${note.value}'`) : instead('update');
      }
      case 'updateStatic':
        return ofStatic ? alter({ column: ofStatic }, assign(ofStatic, number)) : instead('update');
      case 'addElement':
        return element ? alter(element, addElement(element.column, number)) : instead('update');
      case 'changeElement':
        return element ? alter(element, changeElement(element, number)) : instead('update');
      case 'expiringCell':
        return column ? alter({ column }, addElement(column, number), DAY) : instead('expiringRow');
      case 'fadingCell':
        // The manual: before 5.0, a row's collections take the TTL that its other cells share.
        if (!column || own.every((cell) => cell.column === column || cell.time === undefined))
          return instead('fadingRows');
        return alter({ column }, addElement(column, -number), pick(FADING_SECONDS, nth));
      case 'batch': {
        const statements = [...instead('insert'), ...this.write(table, rows, notes, 'deleteRow', nth + 1)];
        return [`BEGIN UNLOGGED BATCH ${statements.join('; ')}; APPLY BATCH`];
      }
      case 'deleteCell':
        return column ? [remove(table, whereOf(row), this.nextTime(), [column])] : instead('deleteRow');
      case 'deleteElement':
        return element ? alter(element, removeElement(element)) : instead('deleteCell');
      case 'deleteStatic':
        return ofStatic
          ? [remove(table, `p = ${row.p}`, this.nextTime(), [ofStatic])]
          : instead('deleteCell');
      case 'deleteRow':
        return [remove(table, whereOf(row), this.nextTime())];
      case 'deleteRange':
        if (!isClustered(table)) return instead('deleteRow');
        return [remove(table, `p = ${row.p} AND c ${nth % 2 ? '>=' : '<='} ${row.c}`, this.nextTime())];
      case 'deletePartition':
        return [remove(table, `p = ${row.p}`, this.nextTime())];
      case 'reinsert':
        return [
          ...instead('deleteRow'),
          insert(
            table,
            row,
            number,
            stamp(),
            regular.filter((each) => each !== column),
          ),
        ];
    }
  }
}

/** Later rows get a partition each. So no delete that came earlier covers a counter or a backdated row. */
function newKey(table: Table, { keys }: Notes): Key {
  const { length } = keys;
  const c = length < FIRST_ROWS ? length % ROWS_PER_PARTITION : 0;
  keys.push(isClustered(table) ? { p: length - c, c } : { p: length });
  return keys[length];
}
