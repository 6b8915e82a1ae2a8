import type { DatasetName } from '../database/database.js';
import { isBuiltIn, parseType, partsOf, typeText, type CqlType } from './cql-type.js';
import { quote } from './cql.js';
import { isInvalid } from './faults.js';
import type { Server } from './server.js';

export interface Field {
  name: string;
  type: CqlType;
}

export interface Column extends Field {
  static?: boolean;
  descending?: boolean;
}

export interface UserType {
  name: string;
  fields: Field[];
}

/** A table's definition. Stored as JSON. */
export interface Table {
  partitionKey: Column[];
  clustering: Column[];
  /** The static and regular columns. */
  values: Column[];
  /** Those that the columns use, each after the ones it is made of. */
  userTypes: UserType[];
  /** Seconds; 0 for none. */
  defaultTtl: number;
  compact: boolean;
}

export interface Index {
  name: string;
  /** The column, or an expression such as `keys(tags)`. */
  target: string;
  /** The class of a custom index. */
  customClass?: string;
  /** Its further options. */
  options: Record<string, string>;
}

interface ColumnRow {
  column_name: string;
  kind: string;
  position: number;
  clustering_order: string;
  type: string;
}

const OF_TABLE = 'WHERE keyspace_name = ? AND table_name = ?';

export function keyColumns(table: Table): Column[] {
  return [...table.partitionKey, ...table.clustering];
}

/** As in a CREATE statement. */
export function definitions(columns: Column[]): string {
  return columns.map((c) => `${quote(c.name)} ${typeText(c.type)}${c.static ? ' STATIC' : ''}`).join(', ');
}

export function hasCounters(table: Table): boolean {
  return table.values.some(({ type }) => isBuiltIn(type, 'counter'));
}

export async function readTable(server: Server, { database, name }: DatasetName): Promise<Table | undefined> {
  const [options] = await server.describe<{ flags?: string[] | null; default_time_to_live?: number | null }>(
    `SELECT * FROM system_schema.tables ${OF_TABLE}`,
    [database, name],
  );
  if (options === undefined) return undefined;
  const flags = server.facts.cosmos ? ['compound'] : (options.flags ?? []);
  const stored = await server.describe<ColumnRow>(`SELECT * FROM system_schema.columns ${OF_TABLE}`, [
    database,
    name,
  ]);
  const rows = visibleColumns(stored, flags).sort((a, b) => a.position - b.position);
  const columns = (...kinds: string[]): Column[] =>
    rows.filter((row) => kinds.includes(row.kind)).map(columnOf);
  return {
    partitionKey: columns('partition_key'),
    clustering: columns('clustering'),
    values: columns('static', 'regular'),
    userTypes: usedTypes(rows.map(columnOf), await readUserTypes(server, database)),
    defaultTtl: options.default_time_to_live ?? 0,
    compact: flags.includes('dense') || !flags.includes('compound'),
  };
}

/** A table that is created again gets another. Empty where the server does not tell it; nothing without the table. */
export async function readTableId(
  server: Server,
  { database, name }: DatasetName,
): Promise<string | undefined> {
  const [row] = await server.describe<{ id?: { toString(): string } | null }>(
    `SELECT * FROM system_schema.tables ${OF_TABLE}`,
    [database, name],
  );
  return row && (row.id?.toString() ?? '');
}

/** COMPACT STORAGE is stored with hidden columns, and without clustering its columns pose as static. */
function visibleColumns(rows: ColumnRow[], flags: string[]): ColumnRow[] {
  const shown = rows.filter((row) => row.type !== 'empty' && row.column_name !== '');
  if (['compound', 'dense', 'super'].some((flag) => flags.includes(flag))) return shown;
  return shown
    .filter((row) => row.kind === 'partition_key' || row.kind === 'static')
    .map((row) => (row.kind === 'static' ? { ...row, kind: 'regular' } : row));
}

function columnOf(row: ColumnRow): Column {
  return {
    name: row.column_name,
    type: parseType(row.type),
    ...(row.kind === 'static' && { static: true }),
    ...(/^desc$/i.test(row.clustering_order) && { descending: true }),
  };
}

export async function readUserTypes(server: Server, keyspace: string): Promise<UserType[]> {
  const rows = await server.describe<{ type_name: string; field_names: string[]; field_types: string[] }>(
    'SELECT * FROM system_schema.types WHERE keyspace_name = ?',
    [keyspace],
  );
  return rows.map((row) => ({
    name: row.type_name,
    fields: row.field_names.map((name, index) => ({ name, type: parseType(row.field_types[index] ?? '') })),
  }));
}

function usedTypes(columns: Field[], all: UserType[]): UserType[] {
  const used = new Set<UserType>();
  const visit = ({ type }: Field): void => {
    for (const part of partsOf(type)) {
      const userType = part.kind === 'user' ? all.find(({ name }) => name === part.name) : undefined;
      if (userType === undefined || used.has(userType)) continue;
      userType.fields.forEach(visit);
      used.add(userType);
    }
  };
  columns.forEach(visit);
  return [...used];
}

export async function readIndexes(server: Server, { database, name }: DatasetName): Promise<Index[]> {
  const rows = await optional(
    server.describe<{ index_name: string; options: Record<string, string> | null }>(
      `SELECT * FROM system_schema.indexes ${OF_TABLE}`,
      [database, name],
    ),
  );
  return rows.map(({ index_name, options: all }) => {
    const { target = '', class_name: customClass, ...options } = all ?? {};
    return { name: index_name, target, customClass, options };
  });
}

/** The materialized views of a keyspace, each with the name of its table. */
export async function readViews(server: Server, keyspace: string): Promise<Map<string, string>> {
  const rows = await optional(
    server.describe<{ view_name: string; base_table_name: string }>(
      'SELECT view_name, base_table_name FROM system_schema.views WHERE keyspace_name = ?',
      [keyspace],
    ),
  );
  return new Map(rows.map((row) => [row.view_name, row.base_table_name]));
}

export async function readKeyspaces(server: Server): Promise<string[]> {
  const rows = await server.describe<{ keyspace_name: string }>(
    'SELECT keyspace_name FROM system_schema.keyspaces',
  );
  return rows.map((row) => row.keyspace_name);
}

/** A server that lacks a feature may lack the table that lists it. */
export function optional<T>(rows: Promise<T[]>): Promise<T[]> {
  return rows.catch((error: unknown) => {
    if (isInvalid(error)) return [];
    throw error;
  });
}
