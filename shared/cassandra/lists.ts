// Setting a non-frozen list deletes the items older than the write and adds new ones. Two writes at one
// write time therefore double the items, so no two attempts may share one.
import { randomInt } from 'node:crypto';
import type { WriteContext } from '../database/database.js';
import { sameCell } from './cells.js';
import { isBuiltIn, isMultiCell } from './cql-type.js';
import type { Place, Row } from './row.js';
import { keepsStamps, type CassandraDataset } from './shape.js';
import type { Column } from './table.js';

/** A non-frozen list's write time in the target is that of its newest item in the source, plus at most this. */
export const MOST_LIST_OFFSET_MICROS = 100_000;

/** How often a list that reads back wrong is written higher before the target's is taken to be newer. */
export const MOST_RAISES = 4;

const SENDS_PER_ATTEMPT = 16;
const MOST_COUNTED_OFFSET = MOST_LIST_OFFSET_MICROS / 4;

export function isList({ type }: Column): boolean {
  return isBuiltIn(type, 'list') && isMultiCell(type);
}

/** The lists that are written at a time of our choosing. */
export function stampedLists(dataset: CassandraDataset): Column[] {
  const { table } = dataset.shape;
  return keepsStamps(dataset, table) ? table.values.filter(isList) : [];
}

/**
 * An offset above that of every earlier send of this row in this migration, or nothing when counting cannot
 * tell: another pass or writer may have written the row, or it has been sent too often.
 */
export function countedOffset(
  row: Row,
  { attempt }: WriteContext,
  targetHadRows: boolean,
): number | undefined {
  const offset = Math.max(0, attempt - 1) * SENDS_PER_ATTEMPT + row.sends;
  const elsewhere = targetHadRows || row.lookedUp || row.landed;
  const sure = !elsewhere && row.sends < SENDS_PER_ATTEMPT && offset < MOST_COUNTED_OFFSET;
  return sure ? offset : undefined;
}

/**
 * An offset above all counted ones, and above `previous`. Cosmos DB does not tell a list's write time, so a
 * list that is written with one of these is read back.
 */
export function drawnOffset(previous?: number): number {
  if (previous === undefined) return MOST_COUNTED_OFFSET + randomInt(MOST_COUNTED_OFFSET);
  const room = MOST_LIST_OFFSET_MICROS - previous;
  return previous + Math.floor(room * (0.5 + Math.random() / 4));
}

/** The lists that `row` writes and that the target's row does not hold item for item. */
export function differingLists(row: Row, inTarget: Row | undefined): Set<Place> {
  const [cells, theirs] = [row.cells(), inTarget?.cells()];
  const differs = ({ column, value }: Place): boolean => {
    if (!isList(column) || !cells[value] || (column.static && !row.carriesStatics)) return false;
    const place = inTarget?.layout.places.find((each) => each.column.name === column.name);
    return !sameCell(cells[value], place && theirs?.[place.value]);
  };
  return new Set(row.layout.places.filter(differs));
}
