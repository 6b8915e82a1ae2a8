import { BSON, BSONType, type Document } from 'mongodb';

/** One field of a document. Its buffers are views of the document's bytes. */
export interface Field {
  name: string;
  type: number;
  value: Buffer;
  /** Type, name and value, ready to be put into another document. */
  bytes: Buffer;
}

const MIN_KEY = 0xff;
const TERMINATOR = Buffer.of(0);

function afterCString(bytes: Buffer, start: number): number {
  const end = bytes.indexOf(0, start);
  if (end < 0) throw new RangeError('A BSON string has no end.');
  return end + 1;
}

function valueLength(bytes: Buffer, type: number, at: number): number {
  switch (type) {
    case BSONType.undefined:
    case BSONType.null:
    case BSONType.maxKey:
    case MIN_KEY:
      return 0;
    case BSONType.bool:
      return 1;
    case BSONType.int:
      return 4;
    case BSONType.double:
    case BSONType.date:
    case BSONType.timestamp:
    case BSONType.long:
      return 8;
    case BSONType.objectId:
      return 12;
    case BSONType.decimal:
      return 16;
    case BSONType.object:
    case BSONType.array:
    case BSONType.javascriptWithScope:
      return bytes.readUInt32LE(at);
    case BSONType.string:
    case BSONType.javascript:
    case BSONType.symbol:
      return 4 + bytes.readUInt32LE(at);
    case BSONType.binData:
      return 5 + bytes.readUInt32LE(at);
    case BSONType.dbPointer:
      return 16 + bytes.readUInt32LE(at);
    case BSONType.regex:
      return afterCString(bytes, afterCString(bytes, at)) - at;
    default:
      throw new RangeError(`${type} is not a BSON type.`);
  }
}

/** The fields of a document, or only the first one named `only`. */
export function fieldsOf(document: Buffer, only?: string): Field[] {
  const fields: Field[] = [];
  for (let start = 4; start < document.length - 1;) {
    const type = document.readUInt8(start);
    const valueStart = afterCString(document, start + 1);
    const end = valueStart + valueLength(document, type, valueStart);
    if (end >= document.length) throw new RangeError('A BSON value runs past its document.');
    const name = document.toString('utf8', start + 1, valueStart - 1);
    if (only === undefined || name === only) {
      const value = document.subarray(valueStart, end);
      fields.push({ name, type, value, bytes: document.subarray(start, end) });
      if (only !== undefined) break;
    }
    start = end;
  }
  return fields;
}

export function fieldOf(document: Buffer | undefined, name: string): Field | undefined {
  return document && fieldsOf(document, name)[0];
}

/** The documents in an array field. */
export function itemsOf(array: Field | undefined): Buffer[] {
  return array?.type === BSONType.array ? fieldsOf(array.value).map((item) => item.value) : [];
}

export function asDocument(field: Field | undefined): Buffer | undefined {
  return field?.type === BSONType.object ? field.value : undefined;
}

export function asString(field: Field | undefined): string | undefined {
  return field?.type === BSONType.string
    ? field.value.toString('utf8', 4, field.value.length - 1)
    : undefined;
}

/** A number of any width; a boolean counts as 0 or 1, as it does in a command. */
export function asNumber(field: Field | undefined): number | undefined {
  if (field?.type === BSONType.int) return field.value.readInt32LE();
  if (field?.type === BSONType.double) return field.value.readDoubleLE();
  if (field?.type === BSONType.long) return Number(field.value.readBigInt64LE());
  return field?.type === BSONType.bool ? field.value.readUInt8() : undefined;
}

export function buildDocument(fields: Buffer[]): Buffer {
  const document = Buffer.concat([Buffer.alloc(4), ...fields, TERMINATOR]);
  document.writeInt32LE(document.length);
  return document;
}

export function buildField(name: string, type: number, value: Buffer): Buffer {
  return Buffer.concat([Buffer.of(type), Buffer.from(name), TERMINATOR, value]);
}

export function buildArrayField(name: string, documents: Buffer[]): Buffer {
  const items = documents.map((document, index) => buildField(String(index), BSONType.object, document));
  return buildField(name, BSONType.array, buildDocument(items));
}

/** Encodes the simulator's own values, never a user's document. */
export function encode(values: Document): Buffer {
  const bytes = BSON.serialize(values, { ignoreUndefined: true });
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function encodeFields(values: Document): Buffer {
  return encode(values).subarray(4, -1);
}

/** A copy without the fields named in `remove` and with `append` at its end. Other bytes stay as they are. */
export function editDocument(document: Buffer, remove: string[], ...append: Buffer[]): Buffer {
  const kept = fieldsOf(document).filter((field) => !remove.includes(field.name));
  return buildDocument([...kept.map((field) => field.bytes), ...append]);
}
