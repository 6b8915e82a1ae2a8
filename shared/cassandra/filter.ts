import type { Selected } from '../database/database.js';
import { fullName } from '../database/names.js';
import { Refusal } from '../errors.js';
import type { Cell } from './cells.js';
import { typeText } from './cql-type.js';
import { scalarOf, type Scalar } from './scalars.js';
import { keyColumns, type Table } from './table.js';

/**
 * A dataset's filter. It is applied to the rows as they arrive: a server that filters scans just as much,
 * times out on a sparse match whatever the page size, and accepts other conditions in each version.
 */
export interface Filter {
  matches(cells: Cell[]): boolean;
  /** Of the cells that it looks at. */
  positions: number[];
  /** The only partitions that can match, where the filter names them. No others are read. */
  partitions: Buffer[][] | undefined;
}

interface Condition {
  position: number;
  test(cell: Buffer): boolean;
  /** The only bytes that pass. */
  exactly?: Buffer[];
}

type Refuse = (problem: string) => never;

const MOST_NAMED_PARTITIONS = 1000;
const ORDERINGS = new Map<string, (order: number) => boolean>([
  ['$gt', (order) => order > 0],
  ['$gte', (order) => order >= 0],
  ['$lt', (order) => order < 0],
  ['$lte', (order) => order <= 0],
]);
const OPERATORS = ['$eq', '$in', ...ORDERINGS.keys()];
/** Types in which equal values can differ in their bytes, as 7.5 and 7.50 do. */
const MANY_SPELLINGS = new Set(['decimal', 'varint', 'float', 'double']);
const MAY_BE_EMPTY = new Set(['text', 'ascii', 'blob']);

export function compileFilter({ from, settings }: Selected, table: Table): Filter | undefined {
  const columns = [...keyColumns(table), ...table.values];
  const conditions = Object.entries(settings.filter ?? {}).flatMap(([name, wanted]) => {
    const refuse: Refuse = (problem) => {
      throw new Refusal(`The filter of ${fullName(from)}: ${JSON.stringify(name)} ${problem}.`);
    };
    const position = columns.findIndex((column) => column.name === name);
    const { type } =
      columns[position] ??
      refuse(`is not a column; the columns are ${columns.map((c) => c.name).join(', ')}`);
    const scalar =
      scalarOf(type) ?? refuse(`has the type ${typeText(type)}, and only scalars can be filtered`);
    const operations = isMapping(wanted) ? Object.entries(wanted) : [['$eq', wanted] as const];
    if (operations.length === 0) refuse(`needs a value, or one of ${OPERATORS.join(', ')}`);
    return operations.map(([operator, operand]) => ({
      position,
      ...condition(scalar, type.name, operator, operand, refuse),
    }));
  });
  if (conditions.length === 0) return undefined;
  return {
    matches: (cells) =>
      conditions.every((each) => {
        const cell = cells[each.position];
        return cell !== null && cell !== undefined && each.test(cell);
      }),
    positions: conditions.map(({ position }) => position),
    partitions: namedPartitions(table, conditions),
  };
}

function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

function condition(
  scalar: Scalar,
  type: string,
  operator: string,
  operand: unknown,
  refuse: Refuse,
): Omit<Condition, 'position'> {
  const encode = (value: unknown): Buffer =>
    parse(scalar, value) ?? refuse(`has the type ${type}, so write each value like ${scalar.example}`);
  const compare = (cell: Buffer, value: Buffer): number =>
    cell.length === 0 && !MAY_BE_EMPTY.has(type) ? NaN : (scalar.compare?.(cell, value) ?? NaN);

  const accepts = ORDERINGS.get(operator);
  if (accepts) {
    if (!scalar.compare) refuse(`has the type ${type}, which takes only $eq and $in`);
    const bound = encode(operand);
    return { test: (cell) => accepts(compare(cell, bound)) };
  }
  if (!OPERATORS.includes(operator)) refuse(`has an unknown operator; use ${OPERATORS.join(', ')}`);
  const listed: unknown = operator === '$in' ? operand : [operand];
  if (!Array.isArray(listed) || listed.length === 0) refuse('needs a list of at least one value after $in');
  const values = listed.map(encode);
  if (MANY_SPELLINGS.has(type)) return { test: (cell) => values.some((value) => compare(cell, value) === 0) };
  const distinct = new Map(values.map((value) => [value.toString('latin1'), value]));
  return { test: (cell) => distinct.has(cell.toString('latin1')), exactly: [...distinct.values()] };
}

function parse(scalar: Scalar, value: unknown): Buffer | undefined {
  // A whole number this large has lost digits on its way here.
  if (Number.isInteger(value) && !Number.isSafeInteger(value)) return undefined;
  if (!['string', 'number', 'boolean', 'bigint'].includes(typeof value)) return undefined;
  try {
    return scalar.parse(String(value));
  } catch {
    return undefined;
  }
}

function namedPartitions(table: Table, conditions: Condition[]): Buffer[][] | undefined {
  let keys: Buffer[][] = [[]];
  for (const position of table.partitionKey.keys()) {
    const values = conditions.find((each) => each.position === position && each.exactly)?.exactly;
    if (values === undefined || keys.length * values.length > MOST_NAMED_PARTITIONS) return undefined;
    keys = keys.flatMap((key) => values.map((value) => [...key, value]));
  }
  // The server refuses to look for an empty partition key.
  return keys.some((key) => key.length === 1 && key[0]?.length === 0) ? undefined : keys;
}
