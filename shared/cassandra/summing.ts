// Reads a range for its sums. A TTL counts from the second in which the server began the read, which it does not
// tell. Its clock is therefore read with each row, and a row is read again where the second is in doubt and matters.
import type { ReadRequest } from '../database/database.js';
import { retrying } from '../database/retry.js';
import type { Summing, Sums } from '../database/tracking.js';
import { mapLimited, sleep } from '../util/async.js';
import { keyOf } from './keys.js';
import { RangeReader, readRow, type View } from './reader.js';
import { accepts, Layout, probeReveals, type Row } from './row.js';
import { Bill } from './server.js';
import { PageSums } from './sums.js';
import { hasCounters } from './table.js';

const MOST_READS = 8;
const READS_AT_ONCE = 16;
/** Both clocks count in whole milliseconds. */
const ROUNDING_MS = 2;
/** From the year 1582, where a timeuuid counts from, to 1970. */
const UUID_EPOCH_MS = 12_219_292_800_000;

/** With every write time and TTL that the server tells, also where the job keeps none. */
export async function summedView(source: View): Promise<View> {
  const { server, name } = source;
  const { table } = source.layout;
  if (hasCounters(table)) return source;
  const reveals = await probeReveals(server, name, table);
  const clocked = new Layout(table, reveals, table.values, true);
  return { ...source, layout: (await accepts(server, name, clocked)) ? clocked : new Layout(table, reveals) };
}

/** The first and last second in which the server may have begun a read that took this long. */
function secondsOf({ data, layout, readAt, unreadable }: Row, tookMs: number): [number, number] {
  if (!layout.clocked || unreadable) return [Math.floor(readAt / 1000), Math.floor(readAt / 1000)];
  const uuid = data.subarray(-16);
  const high = (uuid.readUInt16BE(6) & 0xfff) * 2 ** 16 + uuid.readUInt16BE(4);
  const ms = Number(((BigInt(high) << 32n) + BigInt(uuid.readUInt32BE(0))) / 10_000n) - UUID_EPOCH_MS;
  return [Math.floor((ms - tookMs - ROUNDING_MS) / 1000), Math.floor(ms / 1000)];
}

/** `start`: when the cutover began, in seconds since 1970. */
export function summing(
  view: View,
  { bounds, cursor }: Pick<ReadRequest, 'bounds' | 'cursor'>,
  start: number,
): Summing<Row> {
  const reader = new RangeReader(() => Promise.resolve(view), bounds, cursor);
  const tookMs = new WeakMap<Row, number>();

  const settled = async (sums: PageSums, first: Row): Promise<void> => {
    for (let reads = 0; reads < MOST_READS; reads++) {
      await sleep(reads * 30);
      const began = performance.now();
      const row = await retrying(() => readRow(view, keyOf(first), new Bill()));
      if (!row || view.filter?.matches(row.cells()) === false) break;
      const [earliest, latest] = secondsOf(row, performance.now() - began);
      row.carriesStatics = first.carriesStatics;
      if (!sums.depends(row, earliest, latest)) return sums.add(row, latest);
    }
    sums.add(first, secondsOf(first, 0)[1]);
  };

  return {
    reader: {
      async next(records) {
        const began = performance.now();
        const page = await reader.next(records);
        const ms = performance.now() - began;
        for (const row of page.records) tookMs.set(row, ms);
        return page;
      },
    },
    async sum(rows): Promise<Sums> {
      const sums = new PageSums(start, view.filter);
      const doubtful: Row[] = [];
      for (const row of rows) {
        const [earliest, latest] = secondsOf(row, tookMs.get(row) ?? 0);
        if (sums.depends(row, earliest, latest)) doubtful.push(row);
        else sums.add(row, latest);
      }
      await mapLimited(doubtful, READS_AT_ONCE, (row) => settled(sums, row));
      return sums.sums;
    },
  };
}
