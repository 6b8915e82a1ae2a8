// The write times of a fix. They are the application's wherever that works, so that its next write has the same
// effect on both sides. CQL shows no tombstone, so only reading back tells whether a time was high enough.
import type { Fix } from '../database/comparing.js';
import { LATEST_TIME } from './assignments.js';
import { collection, elementsOf, int64, joinCells } from './cells.js';
import { isMultiCell } from './cql-type.js';
import { isWallClock, newestTime, Row, stampsOf, type Place } from './row.js';
import { EARLIEST_TIME } from './statements.js';

/**
 * Round 0 writes at the source's times, and deletes at the time of what it deletes, since a delete wins a tie. The
 * next ones go a tick above what was seen. The last goes to the clock, to beat a delete that someone made by it.
 */
const TICKS = [0, 1, 2];
/** For a collection whose time the target does not tell, under a clock that the present would be far ahead of. */
const GROWING_TICKS = [...new Set([0, ...Array.from({ length: 42 }, (_, step) => Math.round(1.5 ** step))])];
/** A write time this far ahead of our clock is still taken for a wall clock's. */
const SKEW_MS = 3_600_000;

export function newestOf(rows: (Row | undefined)[], places?: readonly Place[]): bigint | undefined {
  const wanted = ({ column }: Place): boolean =>
    places?.some((each) => each.column.name === column.name) ?? true;
  const stamps = rows.flatMap((row) => {
    const cells = row?.cells() ?? [];
    return row?.layout.places.filter(wanted).flatMap((place) => stampsOf(cells, place)) ?? [];
  });
  return newestTime(stamps);
}

function ticksOf({ target }: Fix<Row>): number[] {
  const cells = target?.cells() ?? [];
  const untold = target?.layout.places.some(({ value, stamp }) => stamp === undefined && cells[value]);
  const newest = untold ? newestOf([target]) : undefined;
  return newest === undefined || isWallClock(newest) ? TICKS : GROWING_TICKS;
}

export function roundsOf(fix: Fix<Row>): number {
  return ticksOf(fix).length + 1;
}

/** Whether `time` is from a clock that runs far ahead of the one that `own` is from. */
export function isFarAhead(time: bigint, own: bigint): boolean {
  const eraOf = (each: bigint): number =>
    Number(isWallClock(each)) + Number(each > (Date.now() + SKEW_MS) * 1000);
  return eraOf(time) > eraOf(own);
}

/** The time at which a round overwrites or deletes these columns. It never passes a write that came after the fix. */
export function timeOf(fix: Fix<Row>, round: number, places: readonly Place[]): bigint {
  const { source, target, seenAt } = fix;
  const [rows, ticks] = [[source, target], ticksOf(fix)];
  // What hides a missing row is a delete of all of it.
  const newest = (target && newestOf(rows, places)) ?? (places.length > 0 ? newestOf(rows) : undefined);
  const above = (newest ?? EARLIEST_TIME) + BigInt(ticks[round] ?? Math.max(...ticks) + 1);
  const seen = round < ticks.length ? above : BigInt(seenAt) * 1000n;
  return above > LATEST_TIME ? LATEST_TIME : above > seen ? above : seen;
}

/** For what the source tells no time of: a time that it has used, unless the target's columns are as new. */
export function untoldTimeOf(fix: Fix<Row>, round: number, places: readonly Place[]): bigint {
  const { source, target } = fix;
  const ticks = ticksOf(fix)[round];
  if (ticks === undefined) return timeOf(fix, round, places);
  const [own = EARLIEST_TIME, held] = [newestOf([source]), newestOf([target], places)];
  return (held === undefined || held < own ? own : held + 1n) + BigInt(ticks);
}

/** The row with the write times of each column replaced. */
export function retimed(row: Row, timeFor: (place: Place) => bigint): Row {
  const cells = row.cells();
  for (const place of row.layout.places) {
    const { stamp, value, column } = place;
    const times = stamp === undefined ? null : cells[stamp];
    if (stamp === undefined || !times || !cells[value]) continue;
    const time = int64(timeFor(place));
    const each = isMultiCell(column.type) && elementsOf(times).map((old) => old && time);
    cells[stamp] = each ? collection(each.length, each) : time;
  }
  return new Row(joinCells(cells), row.layout, row.readAt, true);
}
