import { BsonType, MalformedBson, raw, rawArray, rawObject, type RawValue } from './raw-bson.js';

// `$gt` and `$lt` match only values of their operand's class, so a range of `_id`s that spans classes silently
// loses the others. Such a range is read as up to three queries, each of which the `_id` index can answer in order.

interface ValueClass {
  types: number[];
  /** Queries on `_id` that together match the whole class. */
  whole: unknown[];
  /** It holds one value only, and comparisons with that follow rules of their own. */
  single?: boolean;
}

const NUMBERS = [BsonType.double, BsonType.int, BsonType.long, BsonType.decimal];
const ofTypes = (...types: number[]): ValueClass => ({ types, whole: types.map(($type) => ({ $type })) });
const NOT_A_NUMBER: ValueClass = { types: [], whole: [{ $eq: NaN }], single: true };

/** In the server's sort order. Arrays, regular expressions and undefined cannot be an `_id`. */
const CLASSES: ValueClass[] = [
  { types: [BsonType.minKey], whole: [{ $type: -1 }], single: true },
  { ...ofTypes(BsonType.null), single: true },
  NOT_A_NUMBER,
  { types: NUMBERS, whole: [{ $gte: -Infinity }] },
  { types: [BsonType.string, BsonType.symbol], whole: [{ $gte: '' }] },
  ofTypes(BsonType.object),
  ofTypes(BsonType.binary),
  ofTypes(BsonType.objectId),
  ofTypes(BsonType.boolean),
  ofTypes(BsonType.date),
  ofTypes(BsonType.timestamp),
  ofTypes(BsonType.dbPointer),
  ofTypes(BsonType.code),
  ofTypes(BsonType.codeWithScope),
  { ...ofTypes(BsonType.maxKey), single: true },
];

function isNotANumber({ type, bytes }: RawValue): boolean {
  if (type === BsonType.double) return Number.isNaN(bytes.readDoubleLE());
  return type === BsonType.decimal && ((bytes[15] ?? 0) & 0x7c) === 0x7c;
}

/** The position of the value's class in the sort order, or -1. */
function rankOf(value: RawValue): number {
  return isNotANumber(value)
    ? CLASSES.indexOf(NOT_A_NUMBER)
    : CLASSES.findIndex(({ types }) => types.includes(value.type));
}

/** Equal for values that `$gt` and `$lt` can compare; undefined for a value that they cannot. */
export function comparableClassOf(value: RawValue): number | undefined {
  const rank = rankOf(value);
  return rank < 0 || CLASSES[rank]?.single ? undefined : rank;
}

export interface LowerBound {
  value: RawValue;
  inclusive: boolean;
}

function onId(conditions: Record<string, RawValue>): RawValue {
  return rawObject({ _id: rawObject(conditions) });
}

function wholeClasses(from: number, to: number): RawValue[] {
  const branches = CLASSES.slice(from, to).flatMap(({ whole }) => whole.map((_id) => raw({ _id })));
  return branches.length > 1 ? [rawObject({ $or: rawArray(branches) })] : branches;
}

/** Queries that, one after the other, match every `_id` from `lower` up to, and without, `upper`. */
export function queriesBetween(lower: LowerBound | undefined, upper: RawValue | undefined): RawValue[] {
  if (!lower && !upper) return [rawObject({})];
  if ([lower?.value, upper].some((bound) => bound && rankOf(bound) < 0))
    throw new MalformedBson('a bound cannot be an _id');
  const first = lower ? rankOf(lower.value) : -1;
  const last = upper ? rankOf(upper) : CLASSES.length;
  const above =
    lower && !CLASSES[first]?.single ? { [lower.inclusive ? '$gte' : '$gt']: lower.value } : undefined;
  const below = upper && !CLASSES[last]?.single ? { $lt: upper } : undefined;
  if (first >= last) return first === last && above && below ? [onId({ ...above, ...below })] : [];
  const betweenFrom = lower?.inclusive && !above ? first : first + 1;
  return [
    ...(above ? [onId(above)] : []),
    ...wholeClasses(betweenFrom, last),
    ...(below ? [onId(below)] : []),
  ];
}
