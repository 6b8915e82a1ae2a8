// Setting a non-frozen list deletes the items older than the write and adds new ones, so two writes at one write
// time double the items. A repeat goes a little higher where the clock has room for that, or else is read back.
import { randomInt } from 'node:crypto';
import type { WriteContext } from '../database/database.js';
import { elementsOf, sameCell } from './cells.js';
import { isBuiltIn, isMultiCell } from './cql-type.js';
import { isWallClock, newestTime, stampsOf, type Place, type Row } from './row.js';
import { keepsStamps, type CassandraDataset } from './shape.js';
import type { Column } from './table.js';

/** A non-frozen list's write time in the target is that of its newest item in the source, plus at most this. */
const MOST_LIST_OFFSET_MICROS = 100_000;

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

/** Whether the application's next write is sure to be more than an offset away from each of the row's lists. */
export function hasRoomAbove(row: Row): boolean {
  const cells = row.cells();
  const { places } = row.layout;
  const ofRow = newestTime(places.flatMap((place) => stampsOf(cells, place)));
  const lists = places.filter(({ column, value }) => isList(column) && cells[value]);
  return lists.every((place) => isWallClock(newestTime(stampsOf(cells, place)) ?? ofRow ?? 0n));
}

/**
 * An offset above that of every earlier send of this row in this migration. Nothing when counting cannot tell, as
 * another pass or writer may have written the row or it has been sent too often, and when there is no room.
 */
export function countedOffset(
  row: Row,
  { attempt }: WriteContext,
  targetHadRows: boolean,
): number | undefined {
  const offset = Math.max(0, attempt - 1) * SENDS_PER_ATTEMPT + row.sends;
  const elsewhere = targetHadRows || row.lookedUp || row.landed;
  const sure = !elsewhere && row.sends < SENDS_PER_ATTEMPT && offset < MOST_COUNTED_OFFSET;
  return sure && (offset === 0 || hasRoomAbove(row)) ? offset : undefined;
}

/** An offset above all counted ones, and above `previous`. */
export function drawnOffset(previous: number): number {
  if (previous === 0) return MOST_COUNTED_OFFSET + randomInt(MOST_COUNTED_OFFSET);
  const room = MOST_LIST_OFFSET_MICROS - previous;
  return previous + Math.floor(room * (0.5 + Math.random() / 4));
}

/** The lists that this row is to write. */
export function listsOf(row: Row): Place[] {
  const cells = row.cells();
  return row.layout.places.filter(
    ({ column, value }) => isList(column) && cells[value] && (!column.static || row.carriesStatics),
  );
}

/** How the target's list stands to the row's. `repeated`: it differs, and holds none but the row's items. */
export function listStanding(
  row: Row,
  { column, value }: Place,
  inTarget: Row | undefined,
): 'same' | 'repeated' | 'longer' | 'other' {
  const place = inTarget?.layout.places.find((each) => each.column.name === column.name);
  const [ours, theirs] = [row.cells()[value], place && inTarget?.cells()[place.value]];
  if (sameCell(ours, theirs)) return 'same';
  if (!ours || !theirs) return 'other';
  const items = new Set(elementsOf(ours).map((item) => item?.toString('latin1')));
  if (elementsOf(theirs).every((item) => items.has(item?.toString('latin1')))) return 'repeated';
  return theirs.length > ours.length ? 'longer' : 'other';
}
