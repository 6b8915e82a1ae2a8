// Reads what a keyspace holds, down to each cell's write time and expiry.
import type { Server } from './servers.js';

export interface Column {
  name: string;
  kind: 'partition_key' | 'clustering' | 'static' | 'regular';
  type: string;
  order: string;
}

export interface Table {
  /** With its keyspace. */
  name: string;
  id: string;
  defaultTtl: number;
  columns: Column[];
  /** The columns that have an index. */
  indexed: string[];
  /** Those of the user type, if the table has a column of it. */
  fields: string[];
}

/** A whole value, or one element or field of a value that is not frozen. */
export interface Cell {
  column: Column;
  /** A set's element, a map's key, a field's name or a list's item. */
  path?: string;
  value: unknown;
  /** Both absent where the server does not tell them. */
  time?: number;
  expiresAt?: number;
}

/** Without `c` in a table that has none, and in a partition of static values alone. */
export interface Key {
  p: number;
  c?: number;
}

export interface Row extends Key {
  cells: Cell[];
}

export const USER_TYPE = 'place';

export const isList = ({ type }: Column) => type.startsWith('list<');
export const hasElements = ({ type }: Column) => /^(list|set|map)</.test(type) || type === USER_TYPE;
export const valueColumnsOf = ({ columns }: Table) =>
  columns.filter(({ kind }) => kind === 'static' || kind === 'regular');
export const hasCounters = ({ columns }: Table) => columns.some(({ type }) => type === 'counter');
export const isClustered = ({ columns }: Table) => columns.some(({ kind }) => kind === 'clustering');
export const isStaticOnly = (table: Table, { c }: Key) => isClustered(table) && c === undefined;
export const ownCellsOf = ({ cells }: Row) => cells.filter(({ column }) => column.kind === 'regular');
export const whereOf = ({ p, c }: Key) => (c === undefined ? `p = ${p}` : `p = ${p} AND c = ${c}`);

/** What has only seconds to live is negative. So it is known also where no TTL shows, and once one side has lost it. */
export const isFading = ({ value }: Cell) => JSON.stringify(value).includes('-');
export const withoutFading = (rows: Row[]): Row[] =>
  rows
    .filter(({ p }) => p >= 0)
    .map((row) => ({ ...row, cells: row.cells.filter((cell) => !isFading(cell)) }));

/** Whether the row's life hangs on its marker, whose TTL no query tells. */
export const hidesItsLife = (table: Table, row: Row) =>
  !hasCounters(table) &&
  !isStaticOnly(table, row) &&
  !ownCellsOf(row).some(({ expiresAt }) => expiresAt === Infinity);

async function select(server: Server, what: string) {
  return (await server.query(`SELECT JSON ${what}`)).map(([json]) => JSON.parse(String(json)));
}

/** By their names within the keyspace. */
export async function tablesOf(server: Server, keyspace: string): Promise<Record<string, Table | undefined>> {
  const from = (what: string, table: string) =>
    select(server, `${what} FROM system_schema.${table} WHERE keyspace_name = '${keyspace}'`);
  const [tables, columns, indexes, types] = await Promise.all([
    from('table_name, id, default_time_to_live', 'tables'),
    from('table_name, column_name AS name, kind, type, clustering_order', 'columns'),
    from('table_name, options', 'indexes'),
    from('field_names', 'types'),
  ]);
  const entries = tables.map(({ table_name: name, id, default_time_to_live: defaultTtl }) => {
    const isOwn = ({ table_name }: { table_name: string }) => table_name === name;
    const own = columns.filter(isOwn);
    const table: Table = {
      name: `${keyspace}.${name}`,
      id,
      defaultTtl,
      columns: own.map(({ name, kind, type, clustering_order: order }) => ({ name, kind, type, order })),
      indexed: indexes.filter(isOwn).map(({ options }) => options.target),
      fields: own.some(({ type }) => type.includes(USER_TYPE)) ? types[0].field_names : [],
    };
    return [name, table];
  });
  return Object.fromEntries(entries);
}

export async function rowsOf(server: Server, table: Table): Promise<Row[]> {
  const columns = valueColumnsOf(table);
  const selectors = columns.flatMap((column) => {
    const told = column.type !== 'counter' && (server.tellsElements || !hasElements(column));
    const stamps = told ? [`writetime(${column.name})`, `ttl(${column.name})`] : ['(int)null', '(int)null'];
    return [`toJson(${column.name})`, ...stamps];
  });
  const key = ['p', isClustered(table) ? 'c' : '(int)null'];
  const rows = await server.query(`SELECT ${[...key, ...selectors].join(', ')} FROM ${table.name}`);
  const now = Date.now();
  const cellsOf = (column: Column, [json, ...stamps]: (Buffer | null)[]): Cell[] => {
    const [times, ttls] = stamps.map((stamp) => (stamp && hasElements(column) ? itemsOf(stamp) : [stamp]));
    return partsOf(column, JSON.parse(String(json))).flatMap(([path, value], index) => {
      const [time, ttl] = [times[index], ttls[index]];
      if (value === null) return [];
      if (!time) return [{ column, path, value }];
      const expiresAt = ttl ? now + ttl.readInt32BE() * 1000 : Infinity;
      return [{ column, path, value, time: Number(time.readBigInt64BE()), expiresAt }];
    });
  };
  return rows
    .map(([p, c, ...rest]) => ({
      p: p!.readInt32BE(),
      c: c?.readInt32BE(),
      cells: columns.flatMap((column, index) => cellsOf(column, rest.slice(3 * index, 3 * index + 3))),
    }))
    .sort((a, b) => a.p - b.p || a.c! - b.c!);
}

/** Of a list as the protocol sends it. The server cannot give one with nulls as JSON. */
function itemsOf(list: Buffer) {
  let at = 4;
  return Array.from({ length: list.readInt32BE() }, () => {
    const length = list.readInt32BE((at += 4) - 4);
    return length < 0 ? null : list.subarray(at, (at += length));
  });
}

function partsOf(column: Column, value: object | null): [path: string | undefined, value: unknown][] {
  if (value === null || !hasElements(column)) return [[undefined, value]];
  return Array.isArray(value) ? value.map((each) => [String(each), each]) : Object.entries(value);
}
