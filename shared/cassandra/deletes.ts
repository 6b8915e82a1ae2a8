// The statements by which a fix removes what only the target has.
import type { DatasetName } from '../database/database.js';
import { MOST_STATEMENT_BYTES } from './assignments.js';
import { collection, elementsOf, int64, splitCells, type Cell } from './cells.js';
import { isBuiltIn, isCollection, isMultiCell } from './cql-type.js';
import { equalities, nameList, qualified, quote } from './cql.js';
import { isList } from './lists.js';
import type { Place, Row } from './row.js';
import type { Statement } from './server.js';
import { keyColumns } from './table.js';

function whereOf(row: Row, place: Place | undefined): Statement {
  const { table } = row.layout;
  const key = place?.column.static ? table.partitionKey : keyColumns(table);
  return { query: `WHERE ${equalities(key)}`, params: row.cells().slice(0, key.length) };
}

function deletion(name: DatasetName, what: string, where: Statement, time: bigint | undefined): Statement {
  const using = time === undefined ? '' : ' USING TIMESTAMP ?';
  return {
    query: `DELETE ${what && `${what} `}FROM ${qualified(name)}${using} ${where.query}`,
    params: time === undefined ? where.params : [int64(time), ...where.params],
  };
}

/** These columns, which are all static or all regular; with none, the row. */
export function deleteColumns(
  name: DatasetName,
  row: Row,
  places: Place[],
  time: bigint | undefined,
): Statement {
  return deletion(name, nameList(places.map(({ column }) => column)), whereOf(row, places[0]), time);
}

/**
 * The elements or fields of a column that the source lacks, so that the others can keep their write times.
 * Nothing for a list, whose items have no name, or where there are too many.
 */
export function deleteParts(
  name: DatasetName,
  source: Row,
  target: Row,
  place: Place,
  time: bigint,
): Statement[] {
  const { column, value } = place;
  const [ours, theirs] = [source.cells()[value], target.cells()[value]];
  if (!ours || !theirs || !isMultiCell(column.type) || isList(column)) return [];
  const [where, own] = [whereOf(source, place), quote(column.name)];
  if (!isCollection(column.type)) {
    const fields = source.layout.table.userTypes.find((type) => type.name === column.type.name)?.fields ?? [];
    const [wanted, held] = [splitCells(ours), splitCells(theirs)];
    const gone = fields.filter((_, index) => held[index] && !wanted[index]);
    const what = gone.map((field) => `${own}.${quote(field.name)}`).join(', ');
    return gone.length > 0 ? [deletion(name, what, where, time)] : [];
  }
  const width = isBuiltIn(column.type, 'map') ? 2 : 1;
  const keysOf = (bytes: Buffer): Cell[] => elementsOf(bytes).filter((_, index) => index % width === 0);
  const wanted = new Set(keysOf(ours).map((key) => key?.toString('latin1')));
  const gone = keysOf(theirs).filter((key) => !wanted.has(key?.toString('latin1')));
  const keys = collection(gone.length, gone);
  if (gone.length === 0 || keys.length > MOST_STATEMENT_BYTES) return [];
  const query = `UPDATE ${qualified(name)} USING TIMESTAMP ? SET ${own} = ${own} - ? ${where.query}`;
  return [{ query, params: [int64(time), keys, ...where.params] }];
}
