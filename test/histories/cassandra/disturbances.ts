// What others do to a table: an administrator to the source's schema, and a stranger to the target.
import { type Application, pick } from './application.js';
import {
  hasCounters,
  isClustered,
  isStaticOnly,
  type Row,
  type Table,
  USER_TYPE,
  valueColumnsOf,
  whereOf,
} from './contents.js';
import { type Damage, NTHS_PER_ROW, type SchemaChange } from './history.js';
import { addElement, DAY, insert, remove, TABLE_NAME, update, updateIn } from './statements.js';

/** The application never gets this far. */
const STRANGE_PARTITIONS_FROM = 10_000;

const has = (table: Table, column: string) => table.columns.some(({ name }) => name === column);
const keyspaceOf = ({ name }: Table) => name.split('.')[0];
const changeTtl = (table: Table) =>
  hasCounters(table)
    ? []
    : [`ALTER TABLE ${TABLE_NAME} WITH default_time_to_live = ${table.defaultTtl + DAY}`];

export function alteration(table: Table, how: SchemaChange, application: Application): string[] {
  switch (how) {
    case 'addIndex':
      return has(table, 'note') && table.indexed.length === 0 ? [`CREATE INDEX ON ${TABLE_NAME} (note)`] : [];
    case 'addColumn': {
      if (has(table, 'added') || !has(table, 'note')) return [];
      const key = isClustered(table) ? { p: 0, c: 0 } : { p: 0 };
      const stamp = { time: application.nextTime() };
      return [`ALTER TABLE ${TABLE_NAME} ADD added int`, update(table, key, ['added = 1'], stamp)];
    }
    case 'dropColumn':
      // After this, Cassandra 5.0 may fail every read of a table whose user type was changed field by field.
      return has(table, 'n') && table.fields.length === 0 ? [`ALTER TABLE ${TABLE_NAME} DROP n`] : [];
    case 'addField':
      return table.fields.length === 2 ? [`ALTER TYPE ${keyspaceOf(table)}.${USER_TYPE} ADD zip int`] : [];
    case 'changeTtl':
      return changeTtl(table);
  }
}

/** `anew` makes a table like the source's. Gives the partition, if one of the application's is written to. */
export function damage(
  table: Table,
  rows: Row[],
  { how, nth }: { how: Damage; nth: number },
  { time, number, anew }: { time: number; number: number; anew: string[] },
): { statements: string[]; partition?: number } {
  switch (how) {
    case 'addRow':
      return { statements: [insert(table, { p: STRANGE_PARTITIONS_FROM + number, c: 0 }, number, { time })] };
    case 'truncate':
      return { statements: [`TRUNCATE ${TABLE_NAME}`] };
    case 'drop':
      return { statements: [`DROP TABLE ${TABLE_NAME}`] };
    case 'remakeAlike':
      return { statements: anew };
    case 'changeTtl':
      return { statements: changeTtl(table) };
    case 'dropIndex':
      return { statements: table.indexed.map((column) => `DROP INDEX ${table.name}_${column}_idx`) };
  }
  const row = pick(
    rows.filter((each) => each.p >= 0 && !isStaticOnly(table, each)),
    Math.floor(nth / NTHS_PER_ROW),
  );
  if (!row) return { statements: [] };
  const column = pick(valueColumnsOf(table), nth);
  const note = row.cells.find((cell) => cell.column.name === 'note');
  const inRow = (statement: string) => ({ statements: [statement], partition: row.p });
  if (how === 'removeRow' || (how === 'removeCell' && !column))
    return inRow(remove(table, whereOf(row), time));
  if (!column) return inRow(insert(table, { p: row.p, c: STRANGE_PARTITIONS_FROM }, number, { time }));
  if (how === 'removeCell')
    return inRow(remove(table, column.kind === 'static' ? `p = ${row.p}` : whereOf(row), time, [column]));
  if (how === 'retime' && note) return inRow(update(table, row, [`note = '${note.value}'`], { time }));
  return inRow(updateIn(table, row, column, addElement(column, number), { time }));
}
