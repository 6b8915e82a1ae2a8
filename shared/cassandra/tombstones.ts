// A server gives up on a read that meets too many tombstones before its first row, and does not say where. Halving
// the slice of the ring either steps over a run of deleted partitions, or ends at the one partition that holds them.
import { integerBytes, splitCells } from './cells.js';
import type { CqlType } from './cql-type.js';
import { nameList, qualified, quote } from './cql.js';
import { isInvalid } from './faults.js';
import { unlessReadFails } from './read-failure.js';
import type { View } from './reader.js';
import { endsOf, partitionIn, ringOf, sliceBounds, within, type Ring } from './split.js';
import type { Obstacle } from './unread-partition.js';

/** Where a read failed: within these bounds, and after the last row that was read, if any was. */
export interface Stall {
  bounds: string;
  state?: Buffer;
  lastPartition?: Buffer[];
}

/** How a scan goes on. Without `after` it has ended. */
export interface WayOn {
  after?: bigint;
  obstacle?: Obstacle;
}

async function probe(view: View, bounds: string, state?: Buffer): Promise<'fails' | 'empty' | 'row'> {
  const { server, replicas = server, name, layout } = view;
  const select = within(`SELECT ${layout.selectors} FROM ${qualified(name)}`, layout.table, bounds);
  const page = await unlessReadFails(replicas.read(select, 1, state));
  return !page ? 'fails' : page.rows.length > 0 || page.state ? 'row' : 'empty';
}

/** Nothing when the failure has passed, is not due to the data, or cannot be located. */
export async function wayPast(
  view: View,
  { bounds, state, lastPartition }: Stall,
): Promise<WayOn | undefined> {
  const ring = ringOf(view.server);
  if (!ring || view.server.facts.cosmos) return undefined;
  const [start, end] = endsOf(ring, bounds);
  const ask = (after: bigint, upTo: bigint, from?: Buffer): ReturnType<typeof probe> =>
    probe(view, sliceBounds(ring, after, upTo), from);
  const wayOn = (after: bigint, obstacle?: Obstacle): WayOn => ({
    after: after < end ? after : undefined,
    obstacle,
  });
  // A slice of one token is all but sure to hold nothing.
  if ((await ask(start, start + 1n)) === 'fails') return undefined;
  const named = partitionIn(bounds);
  if (named) return { obstacle: { key: named } };

  if (state) {
    if (!lastPartition) return undefined;
    const token = view.server.tokenOf(lastPartition);
    const rest = await ask(start, token, state);
    return rest === 'row' ? undefined : wayOn(token, rest === 'fails' ? { key: lastPartition } : undefined);
  }
  let [after, upTo] = [start, end];
  while (upTo - after > 1n) {
    const middle = (after + upTo) >> 1n;
    const half = await ask(after, middle);
    if (half === 'row') return after > start ? wayOn(after) : undefined;
    if (half === 'fails') upTo = middle;
    else after = middle;
  }
  if ((await ask(after, upTo)) !== 'fails') return after > start ? wayOn(after) : undefined;
  const key = await keyAt(view, ring, upTo);
  return wayOn(upTo, key ? { key } : { token: upTo });
}

/** The values of a type in their order, numbered from 0 up to 2 to the power of `bits`. */
interface Scale {
  bits: number;
  valueAt(rank: bigint): Buffer;
}

function fixed(size: number, signed = true): Scale {
  const bits = size * 8;
  return {
    bits,
    valueAt: (rank) => integerBytes(BigInt.asIntN(bits, signed ? rank - 2n ** BigInt(bits - 1) : rank), size),
  };
}

/** The first nine characters, as far as they are ASCII. */
const TEXT: Scale = {
  bits: 63,
  valueAt: (rank) =>
    Buffer.from(Array.from({ length: 9 }, (_, at) => Number((rank >> BigInt(56 - 7 * at)) & 127n))),
};

const TIME_UUID: Scale = {
  bits: 60,
  valueAt(rank) {
    const time = integerBytes(rank | (1n << 60n), 8);
    return Buffer.concat([time.subarray(4), time.subarray(2, 4), time.subarray(0, 2), Buffer.alloc(8, 0x80)]);
  },
};

const SCALES: Record<string, Scale> = {
  smallint: fixed(2),
  int: fixed(4),
  bigint: fixed(8),
  timestamp: fixed(8),
  date: fixed(4, false),
  blob: fixed(8, false),
  text: TEXT,
  ascii: TEXT,
  timeuuid: TIME_UUID,
};

function scaleOf({ kind, name }: CqlType): Scale | undefined {
  return kind === 'built-in' ? SCALES[name] : undefined;
}

/** Only a live row tells its partition's key. One is looked for behind the tombstones, by the first clustering column. */
async function keyAt(
  { server, name, layout: { table } }: View,
  ring: Ring,
  token: bigint,
): Promise<Buffer[] | undefined> {
  const [column] = table.clustering;
  const scale = column && scaleOf(column.type);
  if (!column || !scale) return undefined;
  const select = `SELECT ${nameList(table.partitionKey)} FROM ${qualified(name)}`;
  const slice = within(select, table, sliceBounds(ring, token - 1n, token));
  const query = `${slice.query} AND ${quote(column.name)} ${column.descending ? '<=' : '>='} ? ALLOW FILTERING`;
  const last = 2n ** BigInt(scale.bits) - 1n;
  try {
    for (let [low, high] = [0n, last]; low <= high;) {
      const rank = (low + high) >> 1n;
      const params = [...slice.params, scale.valueAt(column.descending ? last - rank : rank)];
      const page = await unlessReadFails(server.read({ query, params }, 1));
      if (page?.rows[0]) return splitCells(page.rows[0]).filter((cell) => cell !== null);
      if (page) high = rank - 1n;
      else low = rank + 1n;
    }
  } catch (error) {
    // A guardrail may forbid ALLOW FILTERING.
    if (!isInvalid(error)) throw error;
  }
  return undefined;
}
