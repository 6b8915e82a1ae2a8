import type { DatasetName } from '../database/database.js';
import { assignmentsOf, inPieces, MOST_STATEMENT_BYTES, type Assignment } from './assignments.js';
import { int64, type Cell } from './cells.js';
import { isBuiltIn, isMultiCell } from './cql-type.js';
import { equalities, nameList, qualified, quote } from './cql.js';
import { plainRow, ttlLeft } from './plain-row.js';
import { isStaticOnly, newestTime, stampsOf, type Place, type Row, type Stamp } from './row.js';
import type { Statement } from './server.js';
import { keyColumns, type Column, type Table } from './table.js';

/** Assignments that fit one statement. */
interface Group extends Stamp {
  assignments: Assignment[];
  /** It sets whole values only, as an INSERT must. */
  plain: boolean;
  /** It touches the row itself, not only its partition's static cells. */
  regular: boolean;
  bytes: number;
}

const MOST_CACHED_QUERIES = 2000;
const UNSTAMPED: Stamp = { time: undefined, ttl: 0 };
/** For what tells no write time. Whatever clock the application stamps with, its next write or delete then wins. */
export const EARLIEST_TIME = 0n;

/**
 * Turns a row into statements: one for each write time and TTL among its cells, so mostly one. A null cell is
 * left out of the statement, as binding it would write a tombstone.
 */
export class Statements {
  readonly #queries = new Map<string, string>();
  readonly #plainQueries = new Map<string, string>();
  readonly #keys: Column[];

  constructor(
    private readonly name: DatasetName,
    private readonly table: Table,
    private readonly preserve: boolean,
    /** A collection whose row tells no time at all must then win against the target's. */
    private readonly replaces = false,
  ) {
    this.#keys = keyColumns(table);
  }

  /** In the order in which to send them. `only` limits them to some columns, and leaves the row's own life alone. */
  of(row: Row, listOffset: number, only?: (place: Place) => boolean): Statement[] {
    const plain = only ? undefined : plainRow(row, this.#keys.length, this.preserve);
    const query = plain && this.#plainQueries.get(plain.present);
    if (plain && query) return [{ query, params: plain.params }];
    const statements = this.#grouped(row, listOffset, only);
    if (plain && statements[0] && this.#plainQueries.size < MOST_CACHED_QUERIES) {
      this.#plainQueries.set(plain.present, statements[0].query);
    }
    return statements;
  }

  /** Removes the items of these lists wherever they stand at their own write time, so that they can be written there again. */
  discarding(row: Row, lists: ReadonlySet<Place>): Statement[] {
    const cells = row.cells();
    return this.#groups(row, cells, 0, (place) => lists.has(place)).flatMap((group) =>
      group.assignments.map((each) =>
        this.#statement(
          { ...group, regular: !each.place.column.static, assignments: [{ ...each, how: 'discard' }] },
          false,
          row,
          cells,
        ),
      ),
    );
  }

  #grouped(row: Row, listOffset: number, only?: (place: Place) => boolean): Statement[] {
    const cells = row.cells();
    const groups = this.#groups(row, cells, listOffset, only);
    let insert: Group | undefined;
    if (only === undefined && !isStaticOnly(this.table, cells)) {
      // An INSERT keeps the row alive for its own TTL, so it goes with the cells that live longest.
      for (const group of groups) {
        if (group.plain && group.regular && (!insert || lifeOf(group) > lifeOf(insert))) insert = group;
      }
      // Of a row that is written in part, the target has the rest, whose life the part must not cut short.
      const rest = row.layout.places.filter(({ column, value }) => !column.static && !cells[value]);
      const lives = rest
        .flatMap((place) => stampsOf(cells, place))
        .filter(({ time }) => time !== undefined)
        .map(lifeOf);
      const amends = (row.adds || lives.length > 0) && groups.some(({ regular }) => regular);
      const own = insert && lifeOf(insert);
      if (own !== undefined && lives.some((life) => life > own)) insert = undefined;
      else if (insert === undefined && !amends) {
        insert = { ...this.#keyStamp(row, cells), assignments: [], plain: true, regular: true, bytes: 0 };
        groups.push(insert);
      }
    }
    return groups.map((group) => this.#statement(group, group === insert, row, cells));
  }

  /** For a row that is written without any of its values. It lives as long as they do. */
  #keyStamp(row: Row, cells: Cell[]): Stamp {
    if (!this.preserve) return UNSTAMPED;
    const ttls = ttlsOf(row, cells, false);
    const longest = ttls.has(0) ? 0 : [...ttls].reduce((a, b) => Math.max(a, b), 0);
    return { time: row.untoldTime ?? EARLIEST_TIME, ttl: ttls.size > 0 ? longest : this.table.defaultTtl };
  }

  /** For a value whose own stamp the source does not tell. It was most likely written along with the others. */
  #guessedStamp(row: Row, cells: Cell[], { column }: Place): Stamp {
    if (!this.preserve) return UNSTAMPED;
    const newest = newestTime(row.layout.places.flatMap((place) => stampsOf(cells, place)));
    const [shared, ...others] = ttlsOf(row, cells, column.static ?? false);
    return {
      time: row.untoldTime ?? newest ?? (this.replaces ? undefined : EARLIEST_TIME),
      ttl: shared !== undefined && others.length === 0 ? shared : this.table.defaultTtl,
    };
  }

  #groups(row: Row, cells: Cell[], listOffset: number, only?: (place: Place) => boolean): Group[] {
    const { places } = row.layout;
    // After a failure the static cells go first and alone, so that a row that is refused does not hold them back.
    const apart = row.sends > 0;
    const statics: Group[] = [];
    const groups: Group[] = [];
    const later: Group[] = [];
    for (const place of places) {
      const value = cells[place.value];
      if (!value || (place.column.static && !row.carriesStatics) || only?.(place) === false) continue;
      const own = apart && place.column.static ? statics : groups;
      const adds = row.adds && place.stamp !== undefined && isSetOrMap(place.column);
      const guess = (): Stamp => this.#guessedStamp(row, cells, place);
      for (const assignment of assignmentsOf(this.table, cells, place, value, listOffset, guess).flatMap(
        inPieces,
      )) {
        if (adds && assignment.how === 'set') assignment.how = 'add';
        const { time, ttl, how } = assignment;
        const plain = how === 'set';
        const fits = (each: Group): boolean =>
          each.time === time && each.ttl === ttl && each.bytes < MOST_STATEMENT_BYTES;
        let group = plain ? own.find(fits) : undefined;
        if (group === undefined) {
          group = { time, ttl, assignments: [], plain, regular: false, bytes: 0 };
          (plain ? own : later).push(group);
        }
        group.assignments.push(assignment);
        group.bytes += assignment.value.length;
        group.regular ||= !place.column.static;
      }
    }
    return statics.length + later.length === 0 ? groups : [...statics, ...groups, ...later];
  }

  #statement(group: Group, insert: boolean, row: Row, cells: Cell[]): Statement {
    const key = cells.slice(0, group.regular ? this.#keys.length : this.table.partitionKey.length);
    const values = group.assignments.map(({ value }) => value);
    const using: Buffer[] = [];
    if (group.time !== undefined) using.push(int64(group.time));
    if (this.preserve) using.push(ttlLeft(row, group.ttl));
    return {
      query: this.#query(group, insert),
      params: insert ? [...key, ...values, ...using] : [...using, ...values, ...key],
    };
  }

  #query(group: Group, insert: boolean): string {
    let signature = `${insert ? 'i' : 'u'}${group.time === undefined ? '' : 't'}`;
    for (const { place, how, field } of group.assignments) {
      signature += how === 'set' ? `,${place.value}` : `,${place.value} ${how} ${field}`;
    }
    let query = this.#queries.get(signature);
    if (query === undefined) {
      query = this.#render(group, insert);
      if (this.#queries.size < MOST_CACHED_QUERIES) this.#queries.set(signature, query);
    }
    return query;
  }

  #render({ time, assignments, regular }: Group, insert: boolean): string {
    const stamps = [...(time === undefined ? [] : ['TIMESTAMP ?']), ...(this.preserve ? ['TTL ?'] : [])];
    const using = stamps.length === 0 ? '' : ` USING ${stamps.join(' AND ')}`;
    if (insert) {
      const columns = [...this.#keys, ...assignments.map(({ place }) => place.column)];
      const marks = columns.map(() => '?').join(', ');
      return `INSERT INTO ${qualified(this.name)} (${nameList(columns)}) VALUES (${marks})${using}`;
    }
    const where = equalities(regular ? this.#keys : this.table.partitionKey);
    return `UPDATE ${qualified(this.name)}${using} SET ${assignments.map(clause).join(', ')} WHERE ${where}`;
  }
}

function clause({ place, how, field }: Assignment): string {
  const column = quote(place.column.name);
  if (field !== undefined) return `${column}.${quote(field)} = ?`;
  return how === 'set' ? `${column} = ?` : `${column} = ${column} ${how === 'discard' ? '-' : '+'} ?`;
}

/** The different TTLs that the source tells of a row's regular cells, or of its static ones. */
function ttlsOf(row: Row, cells: Cell[], statics: boolean): Set<number> {
  const places = row.layout.places.filter(({ column }) => (column.static ?? false) === statics);
  const stamps = places.flatMap((place) => stampsOf(cells, place));
  return new Set(stamps.flatMap(({ time, ttl }) => (time === undefined ? [] : [ttl])));
}

function isSetOrMap({ type }: Column): boolean {
  return isMultiCell(type) && (isBuiltIn(type, 'set') || isBuiltIn(type, 'map'));
}

function lifeOf({ ttl }: Stamp): number {
  return ttl === 0 ? Infinity : ttl;
}
