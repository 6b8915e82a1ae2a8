import type { ReadRequest } from '../database/database.js';
import { clamp } from '../util/numbers.js';
import { type Bounds, packBounds, unpackBounds, unpackCursor } from './bounds.js';
import { isRefused } from './faults.js';
import { comparableClassOf, type LowerBound, queriesBetween } from './id-order.js';
import { identity, idOf } from './keys.js';
import { aggregate, find } from './query.js';
import { allOf, BsonType, fieldOf, numberOf, raw, rawArray, rawObject, type RawValue } from './raw-bson.js';
import type { View } from './view.js';

const SAMPLES_PER_RANGE = 100;
const MOST_SAMPLES = 20_000;
/** From 5 % of a collection on, `$sample` reads all of it. */
const MOST_SAMPLED_SHARE = 0.04;
const VALUE = Buffer.from('value');

/** Values of a field in randomly chosen documents, sorted by the server, which alone knows the collation. */
async function sample(
  view: View,
  field: string,
  count: number,
  documents: number,
  most: number,
): Promise<RawValue[]> {
  const size = Math.ceil(clamp(documents * MOST_SAMPLED_SHARE, count * 2, Math.min(most, MOST_SAMPLES)));
  const pipeline = rawArray([
    raw({ $sample: { size } }),
    ...(view.filter ? [rawObject({ $match: view.filter })] : []),
    raw({ $project: { _id: 0, value: `$${field}` } }),
    raw({ $sort: { value: 1 } }),
  ]);
  return (await aggregate(view.server, view.collection, pipeline)).flatMap(
    (row) => fieldOf(row.bytes, VALUE) ?? [],
  );
}

/** Up to `count - 1` distinct values that cut sorted ones into equal parts. */
function cutsOf(sorted: RawValue[], count: number): RawValue[] {
  const cuts = Array.from(
    { length: count - 1 },
    (_, index) => sorted[Math.floor(((index + 1) * sorted.length) / count)],
  );
  return [...new Map(cuts.flatMap((cut) => (cut ? [[identity(cut), cut] as const] : []))).values()];
}

/** For servers where `$sample` is no help: even steps between the first and last `_id`, if those are ObjectIds or numbers. */
async function evenSteps({ server, collection }: View, within: RawValue, count: number): Promise<RawValue[]> {
  const [first, last] = await Promise.all(
    [1, -1].map(async (_id) => {
      const request = { filter: within, sort: { _id }, projection: { _id: 1 }, limit: 1 };
      return (await find(server, collection, request)).map(({ bytes }) => idOf(bytes))[0];
    }),
  );
  if (!first || !last) return [];
  const steps = Array.from({ length: count }, (_, index) => index);
  if (first.type === BsonType.objectId && last.type === BsonType.objectId) {
    const [from, to] = [
      BigInt(`0x${first.bytes.toString('hex')}`),
      BigInt(`0x${last.bytes.toString('hex')}`),
    ];
    return steps
      .map((step) => (from + ((to - from) * BigInt(step)) / BigInt(count)).toString(16).padStart(24, '0'))
      .map((hex) => ({ type: BsonType.objectId, bytes: Buffer.from(hex, 'hex') }));
  }
  const [from, span] = [numberOf(first), numberOf(last) - numberOf(first)];
  // Past 2^53 a step could be rounded to outside the stretch.
  const exact = [from, from + span].every((end) => Math.abs(end) <= Number.MAX_SAFE_INTEGER);
  return exact ? steps.map((step) => raw(from + (span / count) * step)) : [];
}

/** Cuts the `_id`s from `lower` up to `to`. The first range's `from` is left to the caller. */
async function byId(
  view: View,
  count: number,
  documents: number,
  lower?: LowerBound,
  to?: RawValue,
): Promise<Bounds[]> {
  const queries = queriesBetween(lower, to);
  if (count === 1 || queries.length === 0) return [{ to }];
  const within = (lower ?? to) && rawObject({ $or: rawArray(queries) });
  const narrowed = { ...view, filter: within ? allOf(within, view.filter) : view.filter };
  const sampled = view.server.cosmos
    ? undefined
    : await sample(
        narrowed,
        '_id',
        count,
        documents,
        within ? MOST_SAMPLES : count * SAMPLES_PER_RANGE,
      ).catch((error: unknown) => {
        if (isRefused(error)) return undefined;
        throw error;
      });
  const cuts = cutsOf(sampled ?? (await evenSteps(view, allOf(within), count)), count);
  return [undefined, ...cuts].map((from, index) => ({ from, to: cuts[index] ?? to }));
}

/**
 * Cuts the field's commonest class of values into ranges. All other documents (without the field, with another type,
 * with an array on its path) are the exact complement of those ranges, and are read by `_id`.
 */
async function byField(view: View, field: string, count: number, documents: number): Promise<Bounds[]> {
  const byClass = new Map<number | undefined, RawValue[]>();
  for (const value of await sample(view, field, count, documents, count * SAMPLES_PER_RANGE)) {
    const values = byClass.get(comparableClassOf(value)) ?? [];
    if (values.push(value) === 1) byClass.set(comparableClassOf(value), values);
  }
  byClass.delete(undefined);
  const cuts = cutsOf([...byClass.values()].sort((a, b) => b.length - a.length)[0] ?? [], count);
  const [anyCut] = cuts;
  if (!anyCut) return byId(view, count, documents);

  const prefixes = field.split('.').map((_, index, names) => names.slice(0, index + 1).join('.'));
  const noArrays = allOf(...prefixes.map((prefix) => raw({ [prefix]: { $not: { $type: BsonType.array } } })));
  const between = ($gte: RawValue | undefined, $lt: RawValue | undefined): RawValue =>
    rawObject({ [field]: rawObject({ ...($gte && { $gte }), ...($lt && { $lt }) }) });
  const inClass = rawObject({ $or: rawArray([between(undefined, anyCut), between(anyCut, undefined)]) });
  const others = rawObject({ $nor: rawArray([allOf(inClass, noArrays)]) });
  return [
    ...[undefined, ...cuts].map((from, index) => ({
      where: allOf(between(from, cuts[index]), noArrays),
      indexed: true,
    })),
    ...(await byId(view, Math.ceil(count / 4), documents)).map((bounds) => ({ ...bounds, where: others })),
  ];
}

/** `documents`: about how many the collection holds. */
export async function split(view: View, count: number, documents: number, field = '_id'): Promise<string[]> {
  const byIdAlone = field === '_id' || count === 1;
  return (await (byIdAlone ? byId(view, count, documents) : byField(view, field, count, documents))).map(
    packBounds,
  );
}

/** Ranges of a time series, whose bounds are times. */
export async function splitByTime(
  view: View,
  count: number,
  documents: number,
  timeField: string,
): Promise<string[]> {
  const times = count > 1 ? await sample(view, timeField, count, documents, count * SAMPLES_PER_RANGE) : [];
  const cuts = cutsOf(times, count);
  return [undefined, ...cuts].map((from, index) => packBounds({ from, to: cuts[index] }));
}

/** Cuts up what is left of a range. The first part keeps the range's start, so that its cursor still holds. */
export async function divide(
  view: View,
  { bounds, cursor }: ReadRequest,
  count: number,
  documents: number,
): Promise<string[]> {
  const whole = unpackBounds(bounds);
  if (whole.indexed) return [bounds];
  const lower =
    cursor === undefined ? whole.from && { value: whole.from, inclusive: true } : unpackCursor(cursor);
  const parts = await byId(view, count, documents, lower, whole.to);
  return parts.map(({ from = whole.from, to }) => packBounds({ ...whole, from, to }));
}
