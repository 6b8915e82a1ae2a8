import { collection, elementsOf, endOfCells, int32, joinCells, splitCells, type Cell } from './cells.js';
import { isBuiltIn, isCollection, isMultiCell } from './cql-type.js';
import { newestTime, stampsOf, type Place, type Stamp } from './row.js';
import type { Table } from './table.js';

/** A value, or the part of one whose cells share a write time and a TTL. */
export interface Assignment extends Stamp {
  place: Place;
  value: Buffer;
  /** Each value has one `set`; the rest of it is added, or set field by field. `append`s keep their order. */
  how: 'set' | 'add' | 'append' | 'field' | 'discard';
  field?: string;
}

export const LATEST_TIME = 2n ** 63n - 1n;
/** Well within what a server takes as one mutation, with all that it stores beside each element. */
export const MOST_STATEMENT_BYTES = 1024 * 1024;

/** Cuts a collection that is too large for one statement. A single element is never cut. */
export function inPieces(assignment: Assignment): Assignment[] {
  const { place, value, how } = assignment;
  const { type } = place.column;
  if (value.length <= MOST_STATEMENT_BYTES || !isMultiCell(type) || !isCollection(type)) return [assignment];
  const width = isBuiltIn(type, 'map') ? 2 : 1;
  const pieces: Assignment[] = [];
  for (let start = 4; start < value.length;) {
    let [end, count] = [start, 0];
    for (; end < value.length && end - start < MOST_STATEMENT_BYTES; count++)
      end = endOfCells(value, width, end);
    const piece = Buffer.concat([int32(count), value.subarray(start, end)]);
    pieces.push({ ...assignment, value: piece, how: pieces.length === 0 ? how : 'append' });
    start = end;
  }
  return pieces;
}

/** Cuts one value that is not null into the assignments that give each of its cells its own stamp. */
export function assignmentsOf(
  table: Table,
  cells: Cell[],
  place: Place,
  value: Buffer,
  listOffset: number,
  fallback: () => Stamp,
): Assignment[] {
  const { type } = place.column;
  const stamps = stampsOf(cells, place);
  const whole = ({ time, ttl }: Stamp): Assignment[] => [{ place, value, how: 'set', time, ttl }];
  if (!isMultiCell(type)) return whole(stamps[0] ?? fallback());

  const parts = isCollection(type) ? elementsOf(value) : splitCells(value);
  if (parts.length === 0) return [];
  const width = isBuiltIn(type, 'map') ? 2 : 1;
  const known = isCollection(type)
    ? stamps.length * width === parts.length
    : parts.every((part, index) => part === null || stamps[index]?.time !== undefined);
  if (isBuiltIn(type, 'list')) {
    if (known) return listRuns(place, parts, stamps, shifted(newestTime(stamps), listOffset));
    const { time, ttl } = fallback();
    return whole({ time: shifted(time, listOffset), ttl });
  }
  if (!known) return whole(fallback());

  const present = [...stamps.entries()].filter(([index]) => parts[index * width]);
  return byStamp(present).flatMap(({ time, ttl, members }, rank): Assignment[] => {
    if (isCollection(type)) {
      const elements = members.flatMap((index) => parts.slice(index * width, (index + 1) * width));
      const part = collection(members.length, elements);
      return [{ place, value: part, how: rank === 0 ? 'set' : 'add', time, ttl }];
    }
    if (rank === 0) {
      const oldest = parts.map((part, index) => (members.includes(index) ? part : null));
      return [{ place, value: joinCells(oldest), how: 'set', time, ttl }];
    }
    const fields = table.userTypes.find(({ name }) => name === type.name)?.fields ?? [];
    return members.flatMap((index) => {
      const [part, field] = [parts[index], fields[index]?.name];
      if (field === undefined) throw new RangeError(`The type ${type.name} has gained a field`);
      return part ? [{ place, value: part, how: 'field', field, time, ttl }] : [];
    });
  });
}

/** Oldest first: setting a value deletes whatever is older, so the oldest cells are the ones to set it. */
function byStamp(stamps: [number, Stamp][]): (Stamp & { members: number[] })[] {
  const groups = new Map<string, Stamp & { members: number[] }>();
  for (const [index, { time, ttl }] of stamps) {
    const key = `${time} ${ttl}`;
    const group = groups.get(key) ?? { time, ttl, members: [] };
    groups.set(key, group);
    group.members.push(index);
  }
  return [...groups.values()].sort((a, b) => Number((a.time ?? 0n) - (b.time ?? 0n)));
}

/** All items share one write time, so that the next attempt replaces every one; each keeps its TTL. */
function listRuns(place: Place, items: Cell[], stamps: Stamp[], time: bigint | undefined): Assignment[] {
  const runs: Assignment[] = [];
  let start = 0;
  for (const [index, { ttl }] of stamps.entries()) {
    if (stamps[index + 1]?.ttl === ttl) continue;
    const value = collection(index + 1 - start, items.slice(start, index + 1));
    runs.push({ place, value, how: start === 0 ? 'set' : 'append', time, ttl });
    start = index + 1;
  }
  return runs;
}

function shifted(time: bigint | undefined, offset: number): bigint | undefined {
  if (time === undefined) return undefined;
  const later = time + BigInt(offset);
  return later <= LATEST_TIME ? later : time - BigInt(offset);
}
