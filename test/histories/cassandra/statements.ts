// The tables of a history, and the CQL that writes to them. A statement names its table as TABLE_NAME.
import {
  type Cell,
  type Column,
  hasCounters,
  isClustered,
  type Key,
  type Table,
  USER_TYPE,
  valueColumnsOf,
  whereOf,
} from './contents.js';
import type { TableName } from './history.js';

export const TABLE_NAME = '$table';
export const DAY = 86_400;

const BY_C = 'c int, PRIMARY KEY (p, c)';
const COLUMNS: Record<TableName, string> = {
  plain: 'p int PRIMARY KEY, note text, n int',
  wide: `p int, owner text STATIC, note text, n int, ${BY_C}`,
  collections: `p int, note text, tags set<int>, scores map<int, int>, steps list<int>, ${BY_C}`,
  nested: `p int PRIMARY KEY, note text, n int, home ${USER_TYPE}, spot frozen<${USER_TYPE}>, route frozen<list<int>>`,
  shared: `p int, labels set<int> STATIC, log list<int> STATIC, note text, n int, ${BY_C}`,
  links: `p int, ${BY_C}`,
  hits: `p int, views counter, likes counter, ${BY_C}`,
};

export const createType = (keyspace: string) =>
  `CREATE TYPE ${keyspace}.${USER_TYPE} (street text, number int)`;

export function createTable(like: TableName, defaultTtl: number) {
  const order = like === 'wide' ? ' AND CLUSTERING ORDER BY (c DESC)' : '';
  const options = like === 'hits' ? '' : ` WITH default_time_to_live = ${defaultTtl}${order}`;
  return `CREATE TABLE ${TABLE_NAME} (${COLUMNS[like]})${options}`;
}

export interface Using {
  time: number;
  ttl?: number;
}

const using = ({ time, ttl }: Using) => `USING TIMESTAMP ${time}${ttl ? ` AND TTL ${ttl}` : ''}`;

/** A value of the column's type, made of this number. */
function literalOf({ type }: Column, number: number): string {
  const two = `${number * 10}, ${number * 10 + 1}`;
  if (type.includes(USER_TYPE)) return `{street: '${number}', number: ${number}}`;
  if (type.includes('list<')) return `[${two}]`;
  if (type.includes('set<')) return `{${two}}`;
  if (type.includes('map<')) return `{1: ${number}, 2: ${number}}`;
  return type === 'text' ? `'${number}'` : String(number);
}

/** Gives the whole column a new value. A counter can only grow. */
export const assign = (column: Column, number: number) =>
  `${column.name} = ${column.type === 'counter' ? `${column.name} + ` : ''}${literalOf(column, number)}`;

/** Leaves the column's other elements as they are. */
export function addElement(column: Column, number: number) {
  const { name, type } = column;
  if (type === USER_TYPE) return `${name}.number = ${number}`;
  if (type.startsWith('map<')) return `${name}[${Math.abs(number)}] = ${number}`;
  if (type.startsWith('set<')) return `${name} = ${name} + {${number * 10}}`;
  if (!type.startsWith('list<')) return assign(column, number);
  return number % 3 === 0 ? `${name} = [${number * 10}] + ${name}` : `${name} = ${name} + [${number * 10}]`;
}

export function changeElement({ column, path }: Cell, number: number) {
  const { name, type } = column;
  if (type.startsWith('map<')) return `${name}[${path}] = ${number}`;
  return type.startsWith('list<') ? `${name}[0] = ${number * 10}` : addElement(column, number);
}

export function removeElement({ column: { name, type }, path }: Cell) {
  if (path === undefined) return `${name} = null`;
  if (type === USER_TYPE) return `${name}.${path} = null`;
  return `${name} = ${name} - ${type.startsWith('list<') ? `[${path}]` : `{${path}}`}`;
}

export function update(table: Table, key: Key, assignments: string[], stamp: Using) {
  const stamped = hasCounters(table) ? '' : `${using(stamp)} `;
  return `UPDATE ${TABLE_NAME} ${stamped}SET ${assignments.join(', ')} WHERE ${whereOf(key)}`;
}

/** One column's assignment, in the row or, if it is static, in the row's partition. */
export const updateIn = (table: Table, key: Key, column: Column, assignment: string, stamp: Using) =>
  update(table, column.kind === 'static' ? { p: key.p } : key, [assignment], stamp);

export function insert(
  table: Table,
  key: Key,
  number: number,
  stamp: Using,
  columns = valueColumnsOf(table),
) {
  if (hasCounters(table)) {
    const counters = columns.length > 0 ? columns : valueColumnsOf(table);
    return update(
      table,
      key,
      counters.map((column) => assign(column, number)),
      stamp,
    );
  }
  const keys = isClustered(table) ? { p: key.p, c: key.c } : { p: key.p };
  const names = [...Object.keys(keys), ...columns.map(({ name }) => name)];
  const values = [...Object.values(keys), ...columns.map((column) => literalOf(column, number))];
  return `INSERT INTO ${TABLE_NAME} (${names.join(', ')}) VALUES (${values.join(', ')}) ${using(stamp)}`;
}

/** These columns, or with none the rows. */
export function remove(table: Table, where: string, time: number, columns: Column[] = []) {
  const what = ['DELETE', columns.map(({ name }) => name).join(', '), 'FROM', TABLE_NAME];
  return [...what, !hasCounters(table) && using({ time }), 'WHERE', where].filter(Boolean).join(' ');
}
