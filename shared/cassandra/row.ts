import type { DatasetName, RawRecord } from '../database/database.js';
import { retrying } from '../database/retry.js';
import { elementsOf, joinCells, splitCells, type Cell } from './cells.js';
import { isCollection, isMultiCell, type CqlType } from './cql-type.js';
import { qualified, quote } from './cql.js';
import { isInvalid } from './faults.js';
import { unlessReadFails } from './read-failure.js';
import type { Server } from './server.js';
import { keyColumns, type Column, type Table } from './table.js';

/** The columns whose write times and TTLs a server tells, from the most to the fewest. */
const REVEALS = ['all', 'single-cell', 'scalar', 'none'] as const;
export type Reveals = (typeof REVEALS)[number];

export interface Place {
  column: Column;
  /** The position of its value among a row's cells. */
  value: number;
  /** The position of its write time, which its TTL follows; absent when they are not read. */
  stamp: number | undefined;
}

/** What a SELECT asks for: the key, the values, and then the write time and TTL of each value that has them. */
export class Layout {
  readonly places: Place[];
  readonly selectors: string;
  readonly width: number;

  constructor(
    readonly table: Table,
    reveals: Reveals,
    values: Column[] = table.values,
    /** Last comes the server's time, as a timeuuid. */
    readonly clocked = false,
  ) {
    const keys = keyColumns(table);
    const selectors = [...keys, ...values].map(({ name }) => quote(name));
    this.places = values.map((column, index) => {
      const stamp = isRevealed(column.type, reveals) ? selectors.length : undefined;
      if (stamp !== undefined)
        selectors.push(`writetime(${quote(column.name)})`, `ttl(${quote(column.name)})`);
      return { column, value: keys.length + index, stamp };
    });
    if (clocked) selectors.push('now()');
    this.selectors = selectors.join(', ');
    this.width = selectors.length;
  }
}

export function isRevealed(type: CqlType, reveals: Reveals): boolean {
  if (isMultiCell(type)) return reveals === 'all';
  if (isCollection(type)) return reveals === 'all' || reveals === 'single-cell';
  return reveals !== 'none';
}

/** Whether the server understands these selectors. A read that it begins and gives up on shows that too. */
export async function accepts(server: Server, name: DatasetName, { selectors }: Layout): Promise<boolean> {
  const select = { query: `SELECT ${selectors} FROM ${qualified(name)} LIMIT 1`, params: [] };
  try {
    await retrying(() => unlessReadFails(server.read(select, 1)));
    return true;
  } catch (error) {
    if (isInvalid(error)) return false;
    throw error;
  }
}

/** Asks, since what `writetime()` accepts differs between patch releases and between Cosmos DB tables. */
export async function probeReveals(server: Server, name: DatasetName, table: Table): Promise<Reveals> {
  for (const reveals of REVEALS.slice(server.facts.majorVersion >= 5 ? 0 : 1, -1))
    if (await accepts(server, name, new Layout(table, reveals))) return reveals;
  return 'none';
}

/** A row as the server sent it. It is split into cells only while it is being written. */
export class Row implements RawRecord {
  /**
   * Static cells repeat on every row of a partition. Only its first row writes them, or static lists
   * and counters would be written many times over.
   */
  carriesStatics = true;
  /** Sends of this object that did or may have changed the target. */
  sends = 0;
  /** It has been written. It may be sent again all the same, even by two writers at once. */
  landed = false;
  /** The write time for what the source tells none of, where the usual guess would lose against the target's. */
  untoldTime: bigint | undefined;
  /** Its sets and maps are added to the target's. Setting one would also delete what is older than its oldest element. */
  adds = false;
  /** Only an `UnreadPartition` has these. */
  declare readonly unreadable?: RawRecord['unreadable'];
  declare readonly unreadKey?: string;

  constructor(
    readonly data: Buffer,
    readonly layout: Layout,
    /** When it was read, in ms since 1970; its TTLs count from then. */
    readonly readAt: number,
    /** Found by its key and not by a scan, so an earlier pass may have written it. */
    readonly lookedUp = false,
  ) {}

  get size(): number {
    return this.data.length;
  }

  cells(): Cell[] {
    return splitCells(this.data);
  }

  /** As if it had been looked up, and without these values. Their write times and TTLs stay. */
  without(drops: (place: Place) => boolean): Row {
    const cells = this.cells();
    for (const place of this.layout.places) if (drops(place)) cells[place.value] = null;
    const rest = new Row(joinCells(cells), this.layout, this.readAt, true);
    rest.carriesStatics = this.carriesStatics;
    return rest;
  }

  /** The bytes of its key and values, without lengths, write times and TTLs. */
  valueBytes(): number {
    const count = keyColumns(this.layout.table).length + this.layout.places.length;
    return this.cells().reduce((bytes, cell, index) => bytes + (index < count ? (cell?.length ?? 0) : 0), 0);
  }
}

export interface Stamp {
  /** Microseconds since 1970; absent for a field of a user type that is not set. */
  time: bigint | undefined;
  /** Seconds left when the row was read; 0 for never. */
  ttl: number;
}

/** One for each cell of a value: a scalar has one, a multi-cell value one per element or field. */
export function stampsOf(cells: Cell[], { column, stamp }: Place): Stamp[] {
  const time = stamp === undefined ? null : cells[stamp];
  if (stamp === undefined || !time) return [];
  const ttl = cells[stamp + 1];
  if (!isMultiCell(column.type)) return [stampOf(time, ttl)];
  const ttls = ttl ? elementsOf(ttl) : [];
  return elementsOf(time).map((element, index) => stampOf(element, ttls[index]));
}

function stampOf(time: Cell, ttl: Cell | undefined): Stamp {
  return {
    time: time?.length === 8 ? time.readBigInt64BE(0) : undefined,
    ttl: ttl?.length === 4 ? Math.max(0, ttl.readInt32BE(0)) : 0,
  };
}

export function newestTime(stamps: Stamp[]): bigint | undefined {
  let newest: bigint | undefined;
  for (const { time } of stamps)
    if (time !== undefined && (newest === undefined || time > newest)) newest = time;
  return newest;
}

/** Microseconds since 1970 have been above this since 2001. Below it, the application's next write may be one tick away. */
export function isWallClock(time: bigint): boolean {
  return time >= 10n ** 15n;
}

/** A partition that holds static cells and no row is read as one row without clustering values. */
export function isStaticOnly(table: Table, cells: Cell[]): boolean {
  return table.clustering.length > 0 && cells[table.partitionKey.length] === null;
}

/** The row as its partition's static values alone, so that writing it leaves the row's own life as it is. */
export function staticsOf(row: Row): Row {
  const { table } = row.layout;
  const cells = row.cells().fill(null, table.partitionKey.length, keyColumns(table).length);
  for (const { column, value, stamp } of row.layout.places) {
    if (column.static) continue;
    cells[value] = null;
    if (stamp !== undefined) cells.fill(null, stamp, stamp + 2);
  }
  return new Row(joinCells(cells), row.layout, row.readAt, true);
}
