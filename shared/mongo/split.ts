import { clamp } from '../util/numbers.js';
import { type Bounds, packBounds } from './bounds.js';
import { isRefused } from './faults.js';
import { comparableClassOf } from './id-order.js';
import { identity, idOf } from './keys.js';
import { aggregate, find } from './query.js';
import { allOf, BsonType, fieldOf, raw, rawArray, rawObject, type RawValue } from './raw-bson.js';
import type { View } from './view.js';

const SAMPLES_PER_RANGE = 100;
const MOST_SAMPLES = 20_000;
/** From 5 % of a collection on, `$sample` reads all of it. */
const MOST_SAMPLED_SHARE = 0.04;
const VALUE = Buffer.from('value');

/** Values of a field in randomly chosen documents, sorted by the server, which alone knows the collation. */
async function sample(view: View, field: string, count: number, documents: number): Promise<RawValue[]> {
  const size = Math.ceil(
    clamp(documents * MOST_SAMPLED_SHARE, count * 2, Math.min(count * SAMPLES_PER_RANGE, MOST_SAMPLES)),
  );
  const pipeline = rawArray([
    raw({ $sample: { size } }),
    ...(view.filter ? [rawObject({ $match: view.filter })] : []),
    raw({ $project: { _id: 0, value: `$${field}` } }),
    raw({ $sort: { value: 1 } }),
  ]);
  return (await aggregate(view.server, view.collection, pipeline)).flatMap(
    (row) => fieldOf(row, VALUE) ?? [],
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

function asNumber({ type, bytes }: RawValue): number {
  if (type === BsonType.int) return bytes.readInt32LE();
  if (type === BsonType.long) return Number(bytes.readBigInt64LE());
  return type === BsonType.double ? bytes.readDoubleLE() : NaN;
}

/** For servers where `$sample` is no help: even steps between the first and last `_id`, if those are ObjectIds or numbers. */
async function evenSteps({ server, collection }: View, count: number): Promise<RawValue[]> {
  const [first, last] = await Promise.all(
    [1, -1].map(async (_id) => {
      const request = { filter: rawObject({}), sort: { _id }, projection: { _id: 1 }, limit: 1 };
      return (await find(server, collection, request)).map(idOf)[0];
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
  const [from, span] = [asNumber(first), asNumber(last) - asNumber(first)];
  return Number.isFinite(span) ? steps.map((step) => raw(from + (span / count) * step)) : [];
}

async function byId(view: View, count: number, documents: number): Promise<Bounds[]> {
  if (count === 1) return [{}];
  const sampled = view.server.cosmos
    ? undefined
    : await sample(view, '_id', count, documents).catch((error: unknown) => {
        if (isRefused(error)) return undefined;
        throw error;
      });
  const cuts = cutsOf(sampled ?? (await evenSteps(view, count)), count);
  return [undefined, ...cuts].map((from, index) => ({ from, to: cuts[index] }));
}

/**
 * Cuts the field's commonest class of values into ranges. All other documents (without the field, with another type,
 * with an array on its path) are the exact complement of those ranges, and are read by `_id`.
 */
async function byField(view: View, field: string, count: number, documents: number): Promise<Bounds[]> {
  const byClass = new Map<number | undefined, RawValue[]>();
  for (const value of await sample(view, field, count, documents)) {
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
