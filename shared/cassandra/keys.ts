import { elementsOf, endOfCells, splitCells, type Cell } from './cells.js';
import { isBuiltIn, isCollection, type CqlType } from './cql-type.js';
import { quote } from './cql.js';
import type { Row } from './row.js';
import { scalarOf } from './scalars.js';
import { keyColumns, type Table } from './table.js';

/** A row starts with its key cells, on either side; the key is those bytes. */
export function keyOf({ data, layout: { table }, unreadKey }: Row): string {
  return (
    unreadKey ??
    data.toString('base64url', 0, endOfCells(data, table.partitionKey.length + table.clustering.length))
  );
}

export function partitionOf({ data, layout: { table } }: Row): string {
  return data.toString('latin1', 0, endOfCells(data, table.partitionKey.length));
}

export function partitionKeyOf(row: Row): Cell[] {
  return row.cells().slice(0, row.layout.table.partitionKey.length);
}

export function samePartition(a: Row, b: Row): boolean {
  const end = endOfCells(a.data, a.layout.table.partitionKey.length);
  return end <= b.size && a.data.compare(b.data, 0, end, 0, end) === 0;
}

/** The values of a key. That of a partition with only static cells has no clustering values. */
export function keyCells(key: string): Buffer[] {
  return splitCells(Buffer.from(key, 'base64url')).filter((cell) => cell !== null);
}

/** As in a WHERE clause: `id = 7 AND "Day" = '2025-01-31'`. */
export function describeKey(table: Table, key: string): string {
  const cells = keyCells(key);
  return keyColumns(table)
    .slice(0, cells.length)
    .map(({ name, type }, index) => `${plainName(name)} = ${literal(table, type, cells[index] ?? null)}`)
    .join(' AND ');
}

function plainName(name: string): string {
  return /^[a-z][a-z\d_]*$/.test(name) ? name : quote(name);
}

/** In hexadecimal where the bytes are not a value of the type: a damaged key must still be named. */
function literal(table: Table, type: CqlType | undefined, cell: Cell): string {
  if (cell === null) return 'null';
  const hex = `0x${cell.toString('hex')}`;
  try {
    return (type && typedLiteral(table, type, cell)) ?? hex;
  } catch {
    return hex;
  }
}

function typedLiteral(table: Table, type: CqlType, cell: Buffer): string | undefined {
  const scalar = scalarOf(type);
  if (scalar && cell.length === 0 && !/^(text|ascii|blob)$/.test(type.name)) return `blobAs${type.name}(0x)`;
  if (scalar) return scalar.literal(cell);
  const each = (cells: Cell[]): string[] =>
    cells.map((inner, index) => literal(table, type.of[index % type.of.length], inner));
  if (isBuiltIn(type, 'tuple')) return `(${each(splitCells(cell)).join(', ')})`;
  if (isCollection(type)) {
    const separator = (index: number): string => (type.name === 'map' && index % 2 === 1 ? ': ' : ', ');
    const body = each(elementsOf(cell)).map((item, index) => (index === 0 ? item : separator(index) + item));
    return type.name === 'list' ? `[${body.join('')}]` : `{${body.join('')}}`;
  }
  const fields = table.userTypes.find(({ name }) => type.kind === 'user' && name === type.name)?.fields;
  if (fields === undefined) return undefined;
  const values = splitCells(cell);
  const pairs = fields.map(
    (f, index) => `${plainName(f.name)}: ${literal(table, f.type, values[index] ?? null)}`,
  );
  return `{${pairs.join(', ')}}`;
}
