import { EXPIRY_TOLERANCE_MS, type Comparison } from '../database/comparing.js';
import { elementsOf, int32, joinCells, sameCell, splitCells, type Cell } from './cells.js';
import { isBuiltIn, isCollection, isMultiCell } from './cql-type.js';
import { keyOf } from './keys.js';
import { isList } from './lists.js';
import { newestTime, stampsOf, staticsOf, type Place, type Row, type Stamp } from './row.js';

/** One cell as Cassandra stores it: a whole value, or an element or field of one that is not frozen. */
export interface Atom {
  bytes: Buffer;
  /** Both absent where the server does not tell them. */
  time?: bigint;
  /** In ms since 1970; infinite for never. */
  expiresAt?: number;
}

export type Aspect = 'value' | 'ttl' | 'writetime';

const SAME: Comparison = { fields: [] };

export function atomsOf(row: Row, cells: Cell[], place: Place): Atom[] {
  const value = cells[place.value];
  if (!value) return [];
  const { type } = place.column;
  const stamps = stampsOf(cells, place);
  const atom = (bytes: Buffer, stamp: Stamp | undefined): Atom => {
    if (stamp?.time === undefined) return { bytes };
    return { bytes, time: stamp.time, expiresAt: stamp.ttl === 0 ? Infinity : row.readAt + stamp.ttl * 1000 };
  };
  if (!isMultiCell(type)) return [atom(value, stamps[0])];
  if (!isCollection(type)) {
    return splitCells(value).flatMap((field, index) =>
      field ? [atom(Buffer.concat([int32(index), field]), stamps[index])] : [],
    );
  }
  const parts = elementsOf(value);
  const width = isBuiltIn(type, 'map') ? 2 : 1;
  const known = stamps.length * width === parts.length;
  return Array.from({ length: parts.length / width }, (_, index) =>
    atom(joinCells(parts.slice(index * width, (index + 1) * width)), known ? stamps[index] : undefined),
  );
}

export function isFading({ expiresAt = Infinity }: Atom): boolean {
  return expiresAt <= Date.now() + EXPIRY_TOLERANCE_MS;
}

/** Pairs equal cells in order. One without a partner must be about to expire, or the values differ. */
function paired(ours: Atom[], theirs: Atom[]): [Atom, Atom][] | undefined {
  const pairs: [Atom, Atom][] = [];
  for (let [left, right] = [0, 0]; left < ours.length || right < theirs.length;) {
    const [a, b] = [ours[left], theirs[right]];
    if (a && b && a.bytes.equals(b.bytes)) {
      pairs.push([a, b]);
      left++;
      right++;
    } else if (a && isFading(a)) left++;
    else if (b && isFading(b)) right++;
    else return undefined;
  }
  return pairs;
}

function aspectOf(place: Place, ours: Atom[], theirs: Atom[]): Aspect | undefined {
  const pairs = paired(ours, theirs);
  if (!pairs) return 'value';
  const stamped = pairs.filter(([a, b]) => a.time !== undefined && b.time !== undefined);
  const apart = ([{ expiresAt: a = 0 }, { expiresAt: b = 0 }]: [Atom, Atom]): boolean =>
    a !== b && Math.abs(a - b) > EXPIRY_TOLERANCE_MS;
  if (stamped.some(apart)) return 'ttl';
  if (stamped.every(([a, b]) => a.time === b.time)) return undefined;
  if (!isList(place.column)) return 'writetime';
  // A list is written as a whole, at the time of its newest item.
  const newest = newestTime(ours.map(({ time }) => ({ time, ttl: 0 })));
  return stamped.every(([, { time }]) => time === newest) ? undefined : 'writetime';
}

/** By the source's place, what differs in that column. Both rows hold the same columns in the same order. */
export function differingColumns(source: Row, target: Row): Map<Place, Aspect> {
  const found = new Map<Place, Aspect>();
  const [ours, theirs] = [source.cells(), target.cells()];
  for (const [index, place] of source.layout.places.entries()) {
    const other = target.layout.places[index] ?? place;
    const unstamped = place.stamp === undefined || other.stamp === undefined;
    if (unstamped && sameCell(ours[place.value], theirs[other.value])) continue;
    const aspect = aspectOf(place, atomsOf(source, ours, place), atomsOf(target, theirs, other));
    if (aspect) found.set(place, aspect);
  }
  return found;
}

function isLaterList(source: Row, target: Row, place: Place): boolean {
  const held = isList(place.column) && target.layout.places.find(({ value }) => value === place.value);
  if (!held) return false;
  const [ours, theirs] = [stampsOf(source.cells(), place), stampsOf(target.cells(), held)].map(newestTime);
  return ours !== undefined && theirs !== undefined && theirs > ours;
}

/** Names a column as a SELECT would: `price`, `ttl(price)`, `writetime(price)`. */
export function compareRows(source: Row, target: Row): Comparison {
  // Equal TTLs mean equal instants only when both were read at about the same time.
  if (source.data.equals(target.data) && Math.abs(source.readAt - target.readAt) < EXPIRY_TOLERANCE_MS)
    return SAME;
  // A list keeps the time of an item that has expired since, and one that was sent again has gone higher.
  const later = source.layout.places.filter((place) => isLaterList(source, target, place));
  const found = [...differingColumns(source, target)].filter(
    ([place, aspect]) => aspect !== 'writetime' || !later.includes(place),
  );
  return {
    fields: found.map(([{ column }, aspect]) =>
      aspect === 'value' ? column.name : `${aspect}(${column.name})`,
    ),
    onlyWriteTimes: found.length > 0 && found.every(([, aspect]) => aspect === 'writetime'),
    laterList: later.length > 0,
    sharedKey:
      found.length > 0 && found.every(([{ column }]) => column.static) ? keyOf(staticsOf(source)) : undefined,
  };
}
