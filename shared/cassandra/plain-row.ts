import { endOfCells, int32, type Cell } from './cells.js';
import { isMultiCell } from './cql-type.js';
import type { Row } from './row.js';

export interface PlainRow {
  /** Which columns are not null, a character each. */
  present: string;
  /** The key and those values, then the write time and TTL if they are kept. */
  params: Cell[];
}

const NO_TTL = int32(0);

/** A TTL of 0 means for ever, so one that has run out since the row was read becomes a second. */
export function ttlLeft(row: Row, ttl: number): Buffer {
  if (ttl <= 0) return NO_TTL;
  const ageSeconds = Math.max(0, Math.floor((Date.now() - row.readAt) / 1000));
  return int32(Math.max(1, ttl - ageSeconds));
}

/**
 * The short cut for most rows: single-cell regular values that share one write time and TTL. It compares
 * those in place, since making objects of them is much of a copy's CPU. Gives nothing for any other row.
 */
export function plainRow(row: Row, keyLength: number, preserve: boolean): PlainRow | undefined {
  const { data, layout } = row;
  const params: Cell[] = [];
  let present = '';
  let at = 0;
  while (params.length < keyLength) {
    const length = data.readInt32BE(at);
    if (length < 0) return undefined;
    params.push(data.subarray(at + 4, (at += 4 + length)));
  }

  let stampAt = endOfCells(data, layout.places.length, at);
  let shared = -1;
  for (const { column, stamp } of layout.places) {
    const length = data.readInt32BE(at);
    at += 4;
    present += length < 0 ? '-' : 'v';
    // A stamp without its value: the row is written in part.
    if (length < 0 && stamp !== undefined && data.readInt32BE(stampAt) > 0) return undefined;
    if (length >= 0) {
      if (column.static || isMultiCell(column.type)) return undefined;
      params.push(data.subarray(at, (at += length)));
      if (preserve && (stamp === undefined || data.readInt32BE(stampAt) !== 8)) return undefined;
      if (shared < 0) shared = stampAt;
      else if (preserve && !sameStamp(data, shared, stampAt)) return undefined;
    }
    if (stamp !== undefined) stampAt = endOfCells(data, 2, stampAt);
  }
  if (shared < 0) return undefined;
  if (preserve) params.push(data.subarray(shared + 4, shared + 12), ttlLeft(row, ttlAt(data, shared)));
  return { present, params };
}

/** A stamp is two cells: a write time of 8 bytes, and a TTL of 4 or null. */
function sameStamp(data: Buffer, a: number, b: number): boolean {
  return (
    data.readInt32BE(a + 8) === data.readInt32BE(b + 8) &&
    data.readInt32BE(a + 4) === data.readInt32BE(b + 4) &&
    ttlAt(data, a) === ttlAt(data, b)
  );
}

function ttlAt(data: Buffer, stamp: number): number {
  return data.readInt32BE(stamp + 12) === 4 ? data.readInt32BE(stamp + 16) : 0;
}
