import * as z from 'zod';
import { Refusal } from '../errors.js';
import { integerBytes, integerOf } from './cells.js';
import { equalities, nameList } from './cql.js';
import type { Server, Statement } from './server.js';
import type { Table } from './table.js';

/** All tokens of a partitioner are above `after` and at most `upTo`. */
export interface Ring {
  after: bigint;
  upTo: bigint;
  /** The bytes of a token, where that is fixed. */
  size?: number;
}

const RINGS: Record<string, Ring> = {
  Murmur3Partitioner: { after: -(2n ** 63n), upTo: 2n ** 63n - 1n, size: 8 },
  RandomPartitioner: { after: -1n, upTo: 2n ** 127n },
};

/** Absent for a partitioner whose tokens are not spread evenly. */
export function ringOf(server: Server): Ring | undefined {
  return RINGS[server.facts.partitioner];
}

const hex = z.string().regex(/^([\da-f]{2})*$/);
/** A slice of the ring, or one partition, in hexadecimal bytes. An absent end is open. */
const boundsSchema = z.strictObject({
  after: hex.optional(),
  upTo: hex.optional(),
  partition: z.array(hex).optional(),
});

export const WHOLE_TABLE = '{}';

/** The ends of `count` equal slices: one more than there are slices. */
export function cutsOf(ring: Ring, count: number): bigint[] {
  const width = ring.upTo - ring.after;
  return Array.from(
    { length: count + 1 },
    (_, index) => ring.after + (width * BigInt(index)) / BigInt(count),
  );
}

/** The first and last slice stay open, so that no token is missed whatever the server's real range is. */
export function sliceBounds(ring: Ring, after: bigint, upTo: bigint): string {
  const text = (token: bigint): string => integerBytes(token, ring.size).toString('hex');
  return JSON.stringify({
    after: after === ring.after ? undefined : text(after),
    upTo: upTo === ring.upTo ? undefined : text(upTo),
  });
}

export function partitionBounds(key: Buffer[]): string {
  return JSON.stringify({ partition: key.map((value) => value.toString('hex')) });
}

export function splitRing(ring: Ring | undefined, count: number): string[] {
  if (ring === undefined || !(count >= 2)) return [WHOLE_TABLE];
  const cuts = cutsOf(ring, Math.floor(count));
  return cuts.slice(1).map((upTo, index) => sliceBounds(ring, cuts[index] ?? ring.after, upTo));
}

export function endsOf(ring: Ring, bounds: string): [after: bigint, upTo: bigint] {
  const ends = parseBounds(bounds);
  const tokenAt = (end: 'after' | 'upTo'): bigint =>
    ends[end] === undefined ? ring[end] : integerOf(Buffer.from(ends[end], 'hex'));
  return [tokenAt('after'), tokenAt('upTo')];
}

/** The key, where the bounds are those of one partition. */
export function partitionIn(bounds: string): Buffer[] | undefined {
  return parseBounds(bounds).partition?.map((value) => Buffer.from(value, 'hex'));
}

/** Ends a slice at `token`, and cuts what lies beyond into at most `count` more. */
export function cutAfter(ring: Ring, bounds: string, token: bigint, count: number): string[] {
  const [after, upTo] = endsOf(ring, bounds);
  const cuts = [...new Set([after, ...cutsOf({ after: token, upTo }, count)])];
  return cuts.slice(1).map((end, index) => sliceBounds(ring, cuts[index] ?? after, end));
}

export function tokenOf(table: Table): string {
  return `token(${nameList(table.partitionKey)})`;
}

/** Narrows a SELECT to the rows within `bounds`. */
export function within(select: string, table: Table, bounds: string): Statement {
  const { after, upTo, partition } = parseBounds(bounds);
  const conditions = [
    partition && equalities(table.partitionKey),
    after && `${tokenOf(table)} > ?`,
    upTo && `${tokenOf(table)} <= ?`,
  ].filter(Boolean);
  return {
    query: conditions.length === 0 ? select : `${select} WHERE ${conditions.join(' AND ')}`,
    params: [...(partition ?? []), after, upTo].flatMap((value) =>
      value === undefined ? [] : [Buffer.from(value, 'hex')],
    ),
  };
}

function parseBounds(bounds: string): z.infer<typeof boundsSchema> {
  try {
    return boundsSchema.parse(JSON.parse(bounds));
  } catch {
    throw new Refusal('The stored bounds of a range are damaged. Cancel the migration and start a new one.');
  }
}
