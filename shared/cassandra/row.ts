import type { DatasetName, RawRecord } from '../database/database.js';
import { retrying } from '../database/retry.js';
import { elementsOf, splitCells, type Cell } from './cells.js';
import { isCollection, isMultiCell, type CqlType } from './cql-type.js';
import { qualified, quote } from './cql.js';
import { isInvalid } from './faults.js';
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

  constructor(
    readonly table: Table,
    reveals: Reveals,
    values: Column[] = table.values,
  ) {
    const keys = keyColumns(table);
    const selectors = [...keys, ...values].map(({ name }) => quote(name));
    this.places = values.map((column, index) => {
      const stamp = isRevealed(column.type, reveals) ? selectors.length : undefined;
      if (stamp !== undefined)
        selectors.push(`writetime(${quote(column.name)})`, `ttl(${quote(column.name)})`);
      return { column, value: keys.length + index, stamp };
    });
    this.selectors = selectors.join(', ');
  }
}

export function isRevealed(type: CqlType, reveals: Reveals): boolean {
  if (isMultiCell(type)) return reveals === 'all';
  if (isCollection(type)) return reveals === 'all' || reveals === 'single-cell';
  return reveals !== 'none';
}

/** Asks, since what `writetime()` accepts differs between patch releases and between Cosmos DB tables. */
export async function probeReveals(server: Server, name: DatasetName, table: Table): Promise<Reveals> {
  for (const reveals of REVEALS.slice(server.facts.majorVersion >= 5 ? 0 : 1, -1)) {
    const query = `SELECT ${new Layout(table, reveals).selectors} FROM ${qualified(name)} LIMIT 1`;
    try {
      await retrying(() => server.read({ query, params: [] }, 1));
      return reveals;
    } catch (error) {
      if (!isInvalid(error)) throw error;
    }
  }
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

/** A partition that holds static cells and no row is read as one row without clustering values. */
export function isStaticOnly(table: Table, cells: Cell[]): boolean {
  return table.clustering.length > 0 && cells[table.partitionKey.length] === null;
}
