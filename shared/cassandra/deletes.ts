// The statements by which a fix removes what only the target has.
import type { DatasetName } from '../database/database.js';
import { MOST_STATEMENT_BYTES } from './assignments.js';
import { collection, elementsOf, int64, splitCells, type Cell } from './cells.js';
import { isBuiltIn, isCollection, isMultiCell } from './cql-type.js';
import { equalities, nameList, qualified, quote } from './cql.js';
import { isList } from './lists.js';
import { stampsOf, type Place, type Row } from './row.js';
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

/** The positions, among the target's elements or fields, of those that the source lacks. */
function goneFrom({ column: { type } }: Place, ours: Buffer, theirs: Buffer): Map<number, Cell> {
  if (!isCollection(type)) {
    const wanted = splitCells(ours);
    return new Map([...splitCells(theirs).entries()].filter(([index, field]) => field && !wanted[index]));
  }
  const width = isBuiltIn(type, 'map') ? 2 : 1;
  const keysOf = (bytes: Buffer): Cell[] => elementsOf(bytes).filter((_, index) => index % width === 0);
  const wanted = new Set(keysOf(ours).map((key) => key?.toString('latin1')));
  return new Map([...keysOf(theirs).entries()].filter(([, key]) => !wanted.has(key?.toString('latin1'))));
}

/**
 * Deletes the elements or fields of a column that the source lacks, each at its own time or else at `untoldTime`, so
 * that the others can keep theirs. Nothing for a list, whose items have no name, or where there are too many.
 */
export function deleteParts(
  name: DatasetName,
  source: Row,
  target: Row,
  place: Place,
  untoldTime: bigint,
): Statement[] {
  const { column, value } = place;
  const [ours, cells] = [source.cells()[value], target.cells()];
  const held = target.layout.places.find((each) => each.value === value);
  if (!ours || !cells[value] || !held || !isMultiCell(column.type) || isList(column)) return [];
  const stamps = stampsOf(cells, held);
  const byTime = new Map<bigint, [number, Cell][]>();
  for (const part of goneFrom(place, ours, cells[value])) {
    const time = stamps[part[0]]?.time ?? untoldTime;
    const parts = byTime.get(time) ?? [];
    if (parts.push(part) === 1) byTime.set(time, parts);
  }
  const [where, own] = [whereOf(source, place), quote(column.name)];
  const fields = source.layout.table.userTypes.find((type) => type.name === column.type.name)?.fields ?? [];
  return [...byTime].flatMap(([time, parts]): Statement[] => {
    if (!isCollection(column.type)) {
      const what = parts.map(([index]) => `${own}.${quote(fields[index]?.name ?? '')}`);
      return [deletion(name, what.join(', '), where, time)];
    }
    const keys = collection(
      parts.length,
      parts.map(([, key]) => key),
    );
    const query = `UPDATE ${qualified(name)} USING TIMESTAMP ? SET ${own} = ${own} - ? ${where.query}`;
    return keys.length > MOST_STATEMENT_BYTES
      ? []
      : [{ query, params: [int64(time), keys, ...where.params] }];
  });
}
