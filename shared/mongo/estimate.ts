import type { Selected } from '../database/database.js';
import { isRefused } from './faults.js';
import { filterOf } from './filter.js';
import { aggregate, find } from './query.js';
import { raw, rawArray, rawObject } from './raw-bson.js';
import type { Server } from './server.js';

const FILTER_SAMPLE = 1000;

export interface Size {
  /** All documents in the collection. */
  documents: number;
  /** Those that pass the filter, and their bytes. */
  records: number;
  bytes: number;
}

/** From the collection's statistics or, for a user who may not read those, from its count and first documents. */
async function wholeSize(source: Server, { from }: Selected): Promise<{ count: number; size: number }> {
  try {
    const { count, size } = await source.command<{ count: number; size: number }>(from.database, {
      collStats: from.name,
    });
    return { count: Number(count), size: Number(size) };
  } catch (error) {
    if (!isRefused(error)) throw error;
    const { n } = await source.command<{ n: number }>(from.database, { count: from.name });
    const some = await find(source, from, { filter: rawObject({}), limit: 100, firstBatch: true });
    const bytesEach = some.reduce((bytes, document) => bytes + document.length, 0) / Math.max(1, some.length);
    return { count: Number(n), size: Number(n) * bytesEach };
  }
}

export async function estimateSize(source: Server, selected: Selected): Promise<Size> {
  const { count, size } = await wholeSize(source, selected);
  const filter = filterOf(selected);
  let share = 1;
  if (filter && count > 0) {
    const first = source.cosmos ? { $limit: FILTER_SAMPLE } : { $sample: { size: FILTER_SAMPLE } };
    const pipeline = rawArray([raw(first), rawObject({ $match: filter }), raw({ $project: { _id: 1 } })]);
    share = (await aggregate(source, selected.from, pipeline)).length / Math.min(count, FILTER_SAMPLE);
  }
  return { documents: count, records: Math.round(count * share), bytes: Math.round(size * share) };
}
