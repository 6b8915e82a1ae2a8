import type { DatasetName } from '../database/database.js';
import { assignmentsOf, type Assignment } from './assignments.js';
import { int64, type Cell } from './cells.js';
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
}

const MOST_CACHED_QUERIES = 2000;
const UNSTAMPED: Stamp = { time: undefined, ttl: 0 };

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

  #grouped(row: Row, listOffset: number, only?: (place: Place) => boolean): Statement[] {
    const cells = row.cells();
    const groups = this.#groups(row, cells, listOffset, only);
    let insert: Group | undefined;
    if (only === undefined && !isStaticOnly(this.table, cells)) {
      // An INSERT keeps the row alive for its own TTL, so it goes with the cells that live longest.
      for (const group of groups) {
        if (group.plain && group.regular && (!insert || lifeOf(group) > lifeOf(insert))) insert = group;
      }
      if (insert === undefined) {
        insert = { time: undefined, ttl: this.table.defaultTtl, assignments: [], plain: true, regular: true };
        groups.push(insert);
      }
    }
    return groups.map((group) => this.#statement(group, group === insert, row, cells));
  }

  #groups(row: Row, cells: Cell[], listOffset: number, only?: (place: Place) => boolean): Group[] {
    const { places } = row.layout;
    // For a value whose own stamp the source does not tell.
    const fallback = (): Stamp =>
      this.preserve
        ? { time: newestTime(places.flatMap((place) => stampsOf(cells, place))), ttl: this.table.defaultTtl }
        : UNSTAMPED;
    // After a failure the static cells go first and alone, so that a row that is refused does not hold them back.
    const apart = row.sends > 0;
    const statics: Group[] = [];
    const groups: Group[] = [];
    const later: Group[] = [];
    for (const place of places) {
      const value = cells[place.value];
      if (!value || (place.column.static && !row.carriesStatics) || only?.(place) === false) continue;
      const own = apart && place.column.static ? statics : groups;
      for (const assignment of assignmentsOf(this.table, cells, place, value, listOffset, fallback)) {
        const { time, ttl, how } = assignment;
        const plain = how === 'set';
        let group = plain ? own.find((each) => each.time === time && each.ttl === ttl) : undefined;
        if (group === undefined) {
          group = { time, ttl, assignments: [], plain, regular: false };
          (plain ? own : later).push(group);
        }
        group.assignments.push(assignment);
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
  return how === 'set' ? `${column} = ?` : `${column} = ${column} + ?`;
}

function lifeOf({ ttl }: Stamp): number {
  return ttl === 0 ? Infinity : ttl;
}
