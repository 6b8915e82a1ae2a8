import { BSON } from 'mongodb';
import { exactNumberText } from './exact-number.js';
import {
  asObject,
  rawObject,
  BsonType,
  deeper,
  fieldOf,
  fieldsOf,
  fromFields,
  MalformedBson,
  named,
  pathOf,
  type RawValue,
  valueAt,
} from './raw-bson.js';

const ID = Buffer.from('_id');
const WITH_TEXT: number[] = [BsonType.string, BsonType.symbol, BsonType.object, BsonType.codeWithScope];

export function idOf(document: Buffer): RawValue {
  const id = fieldOf(document, ID);
  if (!id) throw new MalformedBson('a document has no _id');
  return id;
}

/** Whether a server may hold it equal to a value of another `identity`, as a collation does with `zed` and `Zed`. */
export function mayBeSpeltOtherwise({ type }: RawValue): boolean {
  return WITH_TEXT.includes(type);
}

/** Equal for values that a server without a collation holds to be equal, such as 1 and 1.0, and for no others. */
export function identity(value: RawValue): string {
  return identityAt(value, 0);
}

function identityAt(value: RawValue, depth: number): string {
  switch (value.type) {
    case BsonType.int:
    case BsonType.long:
    case BsonType.double:
    case BsonType.decimal:
      return `n${exactNumberText(value)};`;
    case BsonType.object:
    case BsonType.array: {
      const fields = fieldsOf(value.bytes).map(
        (field) => `${field.name.toString('latin1')}\0${identityAt(field, deeper(depth))}`,
      );
      return `${value.type}{${fields.join('')}}`;
    }
    default:
      return `${value.type === BsonType.symbol ? BsonType.string : value.type}:${value.bytes.toString('latin1')}`;
  }
}

/** A document's key is its `_id` and, in a sharded target, its shard key: `_id` is unique only under one value of that. */
export class Keys {
  readonly #path: Buffer[] | undefined;
  readonly #name: Buffer;

  constructor(readonly shardKey: string | undefined) {
    this.#path = shardKey === undefined || shardKey === '_id' ? undefined : pathOf(shardKey);
    this.#name = Buffer.from(shardKey ?? '');
  }

  /** Whether one `_id` may occur under several shard key values. */
  get compound(): boolean {
    return this.#path !== undefined;
  }

  shardValueOf(document: Buffer): RawValue | undefined {
    return this.#path && valueAt(document, this.#path);
  }

  /** A document of the key's fields. */
  keyDocument(document: Buffer): Buffer {
    const shardValue = this.shardValueOf(document);
    const id = named(ID, idOf(document));
    const usable = shardValue && shardValue.type !== BsonType.array && shardValue.bytes.length <= 4096;
    return fromFields(usable ? [id, named(this.#name, shardValue)] : [id]);
  }

  /** Matches that document alone, and names its shard. A value that looks like an operator or a pattern stays a value. */
  queryFor(document: Buffer): RawValue {
    const fields = fieldsOf(this.keyDocument(document)).map((field) => {
      const ambiguous = field.type === BsonType.object || field.type === BsonType.regex;
      return ambiguous ? { ...rawObject({ $eq: field }), name: field.name } : field;
    });
    return asObject(fromFields(fields));
  }

  keyOf(document: Buffer): string {
    return this.keyDocument(document).toString('base64url');
  }
}

export function keyDocumentOf(key: string): Buffer {
  return Buffer.from(key, 'base64url');
}

/** Extended JSON: the relaxed form where that loses nothing, else the exact one. */
export function describeKey(key: string): string {
  const bytes = keyDocumentOf(key);
  try {
    const value = BSON.deserialize(bytes, { promoteValues: false, bsonRegExp: true });
    const relaxed = BSON.EJSON.stringify(value);
    const exact = bytes.equals(BSON.serialize(BSON.EJSON.parse(relaxed) as BSON.Document));
    return exact ? relaxed : BSON.EJSON.stringify(value, { relaxed: false });
  } catch {
    return `BSON ${bytes.toString('hex')}`;
  }
}
