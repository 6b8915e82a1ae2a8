import { ObjectId } from 'mongodb';
import type { DatasetName, Selected } from '../database/database.js';
import { clamp, sum } from '../util/numbers.js';
import { UNDECODED } from './driver-hooks.js';
import { Code, hasCode, isRefused } from './faults.js';
import { filterOf } from './filter.js';
import { aggregate, find } from './query.js';
import {
  fieldOf,
  fieldsOf,
  fromFields,
  named,
  numberOf,
  pathOf,
  raw,
  rawArray,
  rawObject,
  valueAt,
} from './raw-bson.js';
import type { Server } from './server.js';

const SAMPLE = { least: 20, most: 1000, bytes: 8 * 1024 * 1024 };
const ID = Buffer.from('_id');
const BUCKET_COUNT = pathOf('timeseries.bucketCount');
/** A bucket holds up to 1,000. */
const MEASUREMENTS_PER_BUCKET = 500;
const SERIES_COUNT_MS = 5000;

export interface Size {
  /** All documents in the collection. */
  documents: number;
  /** Those that pass the filter, and their bytes. */
  records: number;
  bytes: number;
  /** Some of those, as the source holds them. */
  sample: Buffer[];
  /** The sample is all of them. */
  complete: boolean;
  fromStatistics: boolean;
}

interface Whole {
  count: number;
  size: number;
  fromStatistics: boolean;
}

async function sizeOfAll(source: Server, from: DatasetName, count: number): Promise<number> {
  const some = await find(source, from, { filter: rawObject({}), limit: 100, firstBatch: true });
  return (count * sum(some, (document) => document.size)) / Math.max(1, some.length);
}

/** A time series' statistics tell only of its buckets, and a count reads them all. */
async function countSeries(
  source: Server,
  { database, name }: DatasetName,
  buckets: number,
): Promise<number> {
  try {
    return Number(
      (await source.command<{ n: number }>(database, { count: name, maxTimeMS: SERIES_COUNT_MS })).n,
    );
  } catch (error) {
    if (!hasCode(error, Code.exceededTimeLimit)) throw error;
    return buckets * MEASUREMENTS_PER_BUCKET;
  }
}

/** A measurement that has no `_id` gets one in a plain collection. */
function withId(document: Buffer): Buffer {
  return fieldOf(document, ID)
    ? document
    : fromFields([named(ID, raw(new ObjectId())), ...fieldsOf(document)]);
}

/** From the collection's statistics or, for a user who may not read those, from its count and first documents. */
async function wholeSize(source: Server, { from }: Selected): Promise<Whole> {
  try {
    // Hundreds of the storage engine's figures come along, which are not worth decoding.
    const reply = await source.command<Buffer>(from.database, { collStats: from.name }, UNDECODED);
    const buckets = valueAt(reply, BUCKET_COUNT);
    if (buckets) {
      const count = await countSeries(source, from, numberOf(buckets));
      return { count, size: await sizeOfAll(source, from, count), fromStatistics: true };
    }
    const figure = (name: string): number => {
      const value = fieldOf(reply, Buffer.from(name));
      return value ? numberOf(value) : NaN;
    };
    return { count: figure('count'), size: figure('size'), fromStatistics: true };
  } catch (error) {
    if (!isRefused(error)) throw error;
    const { n } = await source.command<{ n: number }>(from.database, { count: from.name });
    return { count: Number(n), size: await sizeOfAll(source, from, Number(n)), fromStatistics: false };
  }
}

/** Reads documents only where there is a filter, or where the caller `wantsSample`. */
export async function estimateSize(source: Server, selected: Selected, wantsSample: boolean): Promise<Size> {
  const { count, size, fromStatistics } = await wholeSize(source, selected);
  const filter = filterOf(selected);
  const whole = { documents: count, records: count, bytes: Math.round(size), fromStatistics };
  if (count === 0 || !(filter ?? wantsSample)) return { ...whole, sample: [], complete: count === 0 };

  const wanted = clamp(Math.floor((SAMPLE.bytes * count) / size), SAMPLE.least, SAMPLE.most);
  const complete = count <= wanted;
  // Cosmos DB reads the whole collection for a $sample.
  const pick = complete || source.cosmos ? { $limit: wanted } : { $sample: { size: wanted } };
  const stages = [raw(pick), ...(filter ? [rawObject({ $match: filter })] : [])];
  const sample = (await aggregate(source, selected.from, rawArray(stages))).map(({ bytes }) => withId(bytes));
  const share = filter ? sample.length / Math.min(count, wanted) : 1;
  const records = Math.round(count * share);
  const fromSample = records * (sum(sample, (document) => document.length) / Math.max(1, sample.length));
  return {
    ...whole,
    records,
    bytes: Math.round(filter || !fromStatistics ? fromSample : size),
    sample,
    complete,
  };
}
