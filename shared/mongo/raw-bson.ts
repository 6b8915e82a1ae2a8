import { BSON } from 'mongodb';

// Reads and builds BSON without decoding it: decoding changes number types, key order, dates and regular expressions.

export const BsonType = {
  double: 0x01,
  string: 0x02,
  object: 0x03,
  array: 0x04,
  binary: 0x05,
  undefined: 0x06,
  objectId: 0x07,
  boolean: 0x08,
  date: 0x09,
  null: 0x0a,
  regex: 0x0b,
  dbPointer: 0x0c,
  code: 0x0d,
  symbol: 0x0e,
  codeWithScope: 0x0f,
  int: 0x10,
  timestamp: 0x11,
  long: 0x12,
  decimal: 0x13,
  maxKey: 0x7f,
  minKey: 0xff,
} as const;

export interface RawValue {
  readonly type: number;
  readonly bytes: Buffer;
}

export interface RawField extends RawValue {
  /** Bytes, because a name need not be valid UTF-8. */
  readonly name: Buffer;
}

export class MalformedBson extends Error {
  override readonly name = 'MalformedBson';

  constructor(what: string) {
    super(`Malformed BSON: ${what}.`);
  }
}

/** A server stops at 200 levels. */
const MAX_DEPTH = 256;

/** The depth of the fields of a document at `depth`, for a walk that recurses. */
export function deeper(depth: number): number {
  if (depth >= MAX_DEPTH) throw new MalformedBson(`a document is nested more than ${MAX_DEPTH} levels deep`);
  return depth + 1;
}

const FIXED_SIZES: Record<number, number | undefined> = {
  [BsonType.double]: 8,
  [BsonType.undefined]: 0,
  [BsonType.objectId]: 12,
  [BsonType.boolean]: 1,
  [BsonType.date]: 8,
  [BsonType.null]: 0,
  [BsonType.int]: 4,
  [BsonType.timestamp]: 8,
  [BsonType.long]: 8,
  [BsonType.decimal]: 16,
  [BsonType.maxKey]: 0,
  [BsonType.minKey]: 0,
};

/** For types that start with their length: the bytes that this length leaves out, and its least value. */
const PREFIXED: Record<number, [extra: number, least: number] | undefined> = {
  [BsonType.string]: [4, 1],
  [BsonType.code]: [4, 1],
  [BsonType.symbol]: [4, 1],
  [BsonType.object]: [0, 5],
  [BsonType.array]: [0, 5],
  [BsonType.codeWithScope]: [0, 14],
  [BsonType.binary]: [5, 0],
  [BsonType.dbPointer]: [16, 1],
};

function pastText(document: Buffer, start: number): number {
  let at = start;
  while (at < document.length && document[at] !== 0) at++;
  return at + 1;
}

function pastValue(document: Buffer, type: number, start: number): number {
  const fixed = FIXED_SIZES[type];
  const prefixed = PREFIXED[type];
  let end: number;
  if (fixed !== undefined) end = start + fixed;
  else if (type === BsonType.regex) end = pastText(document, pastText(document, start));
  else if (!prefixed) throw new MalformedBson(`unknown type ${type}`);
  else {
    const length = start + 4 <= document.length ? document.readInt32LE(start) : -1;
    if (length < prefixed[1]) throw new MalformedBson('a value has an impossible length');
    end = start + prefixed[0] + length;
  }
  if (end >= document.length) throw new MalformedBson('a value runs past the end of its document');
  return end;
}

function checkFrame(document: Buffer): void {
  if (
    document.length < 5 ||
    document.readInt32LE(0) !== document.length ||
    document[document.length - 1] !== 0
  ) {
    throw new MalformedBson('a document is not as long as it says');
  }
}

export function fieldsOf(document: Buffer): RawField[] {
  checkFrame(document);
  const fields: RawField[] = [];
  for (let at = 4; at < document.length - 1;) {
    const type = document[at] ?? 0;
    const start = pastText(document, at + 1);
    const name = document.subarray(at + 1, start - 1);
    at = pastValue(document, type, start);
    fields.push({ name, type, bytes: document.subarray(start, at) });
  }
  return fields;
}

/** The first field of that name. On the path of every copied document, so it allocates only the result. */
export function fieldOf(document: Buffer, name: Buffer): RawValue | undefined {
  checkFrame(document);
  for (let at = 4; at < document.length - 1;) {
    const type = document[at] ?? 0;
    const start = pastText(document, at + 1);
    let same = start - at - 2 === name.length;
    for (let index = 0; same && index < name.length; index++) same = document[at + 1 + index] === name[index];
    at = pastValue(document, type, start);
    if (same) return { type, bytes: document.subarray(start, at) };
  }
  return undefined;
}

export function pathOf(dotted: string): Buffer[] {
  return dotted.split('.').map((name) => Buffer.from(name));
}

/** The value at a path; an array that is met on the way is returned in its place. */
export function valueAt(document: Buffer, path: readonly Buffer[]): RawValue | undefined {
  let value: RawValue | undefined = { type: BsonType.object, bytes: document };
  for (const name of path) {
    if (value?.type === BsonType.array) break;
    value = value?.type === BsonType.object ? fieldOf(value.bytes, name) : undefined;
  }
  return value;
}

/** Not a number for any type but the three that a double can stand for. */
export function numberOf({ type, bytes }: RawValue): number {
  if (type === BsonType.int) return bytes.readInt32LE();
  if (type === BsonType.long) return Number(bytes.readBigInt64LE());
  return type === BsonType.double ? bytes.readDoubleLE() : NaN;
}

/** Written out: spreading the value takes a tenth of a verification. */
export function named(name: Buffer, { type, bytes }: RawValue): RawField {
  return { name, type, bytes };
}

/** `Buffer.copy` makes a view each time, which costs more than a short loop. */
function copyInto(target: Buffer, start: number, bytes: Buffer): number {
  if (bytes.length > 32) target.set(bytes, start);
  else for (let index = 0; index < bytes.length; index++) target[start + index] = bytes[index] ?? 0;
  return start + bytes.length;
}

export function fromFields(fields: readonly RawField[]): Buffer {
  let size = 5;
  for (const { name, bytes } of fields) size += 2 + name.length + bytes.length;
  const document = Buffer.allocUnsafe(size);
  let at = document.writeInt32LE(size);
  for (const { name, type, bytes } of fields) {
    document[at++] = type;
    at = copyInto(document, at, name);
    document[at++] = 0;
    at = copyInto(document, at, bytes);
  }
  document[at] = 0;
  return document;
}

export function rawObject(fields: Record<string, RawValue>): RawValue {
  return asObject(fromFields(Object.entries(fields).map(([name, value]) => named(Buffer.from(name), value))));
}

export function rawArray(items: readonly RawValue[]): RawValue {
  const fields = items.map((item, index) => named(Buffer.from(String(index)), item));
  return { type: BsonType.array, bytes: fromFields(fields) };
}

export function asObject(document: Buffer): RawValue {
  return { type: BsonType.object, bytes: document };
}

/** Encodes a value of our own making. */
export function raw(value: unknown): RawValue {
  const [field] = fieldsOf(Buffer.from(BSON.serialize({ value })));
  if (!field) throw new MalformedBson('a value cannot be encoded');
  return field;
}

/** A query that all of the given ones must pass. */
export function allOf(...queries: (RawValue | undefined)[]): RawValue {
  const given = queries.filter((query) => query !== undefined);
  return given.length > 1 ? rawObject({ $and: rawArray(given) }) : (given[0] ?? rawObject({}));
}

/** A value as opaque text, for bounds and cursors. */
export function packValue({ type, bytes }: RawValue): string {
  return Buffer.concat([Buffer.of(type), bytes]).toString('base64url');
}

export function unpackValue(text: string): RawValue {
  const packed = Buffer.from(text, 'base64url');
  const value = { type: packed[0] ?? 0, bytes: packed.subarray(1) };
  if (fieldsOf(rawObject({ value }).bytes).length !== 1)
    throw new MalformedBson('a stored key has trailing bytes');
  return value;
}
