// A time series keeps neither `_id` unique nor fields in order, and a measurement need have no `_id` at all. So a
// measurement is known by its time and content and, among identical ones, by its number.
import { createHash } from 'node:crypto';
import { describeKey, keyDocumentOf } from './keys.js';
import {
  asObject,
  BsonType,
  deeper,
  fieldOf,
  fieldsOf,
  fromFields,
  named,
  raw,
  type RawField,
  type RawValue,
} from './raw-bson.js';
import { type RawDocument, rawDocument } from './raw-document.js';
import { MEASUREMENT_ID_TAKEN } from './verdicts.js';

const ID = Buffer.from('_id');
const DIGEST = Buffer.from('$digest');
const COPY = Buffer.from('$copy');

export interface Mark {
  /** Equal for identical measurements. */
  content: string;
  /** Which of those it is, from 1. */
  copy: number;
  key: string;
}

function byName(a: RawField, b: RawField): number {
  return a.name.compare(b.name);
}

function sorted({ type, bytes }: RawValue, depth = 0): RawValue {
  if (type !== BsonType.object && type !== BsonType.array) return { type, bytes };
  const fields = fieldsOf(bytes).map((field) => named(field.name, sorted(field, deeper(depth))));
  return { type, bytes: fromFields(type === BsonType.object ? fields.sort(byName) : fields) };
}

function sha256(bytes: Buffer | string): Buffer {
  return createHash('sha256').update(bytes).digest();
}

/** The keys of one time series' measurements, on both sides. */
export class Measurements {
  readonly #time: Buffer;
  readonly #marks = new WeakMap<RawDocument, Mark>();

  constructor(readonly timeField: string) {
    this.#time = Buffer.from(timeField);
  }

  /** Of a measurement or a key's document. A document in a plain target may have none. */
  timeOf(document: Buffer): RawValue | undefined {
    const time = fieldOf(document, this.#time);
    return time?.type === BsonType.date ? time : undefined;
  }

  markOf(record: RawDocument): Mark {
    const known = this.#marks.get(record);
    if (known) return known;
    const { bytes } = record;
    const [id, time] = [fieldOf(bytes, ID), this.timeOf(bytes)];
    const digest = raw(sha256(sorted(asObject(bytes)).bytes).toString('base64url', 0, 18));
    const fields = [id && named(ID, id), time && named(this.#time, time), named(DIGEST, digest)];
    const content = fromFields(fields.filter((field) => field !== undefined)).toString('base64url');
    const mark = { content, copy: 1, key: content };
    this.#marks.set(record, mark);
    return mark;
  }

  /** Numbers identical measurements. They must all be among these, as they are when instants are read whole. */
  number(records: RawDocument[]): RawDocument[] {
    const counts = new Map<string, number>();
    for (const record of records) {
      const mark = this.markOf(record);
      mark.copy = (counts.get(mark.content) ?? 0) + 1;
      counts.set(mark.content, mark.copy);
      if (mark.copy === 1) continue;
      const fields = [...fieldsOf(keyDocumentOf(mark.content)), named(COPY, raw(mark.copy))];
      mark.key = fromFields(fields).toString('base64url');
    }
    return records;
  }

  /** A numbered measurement as a plain collection holds it: always with the same `_id` and order of fields. */
  asPlain(record: RawDocument): RawDocument {
    const { key, copy } = this.markOf(record);
    const own = fieldOf(record.bytes, ID);
    const others = fieldsOf(record.bytes).filter(({ name }) => !name.equals(ID));
    const plain = rawDocument(
      fromFields([named(ID, own ?? this.#madeId(record, key)), ...others.sort(byName)]),
    );
    plain.unfit = record.unfit ?? (own && copy > 1 ? MEASUREMENT_ID_TAKEN : undefined);
    if (own) this.#marks.set(plain, this.markOf(record));
    return plain;
  }

  /** Its `_id` and time. */
  describe(key: string): string {
    const fields = fieldsOf(keyDocumentOf(key));
    const copy = fields.find(({ name }) => name.equals(COPY))?.bytes.readInt32LE();
    const query = fields.filter(({ name }) => !name.equals(DIGEST) && !name.equals(COPY));
    return describeKey(fromFields(query).toString('base64url')) + (copy ? ` (copy ${copy})` : '');
  }

  /** Starts with the measurement's time, as an ObjectId made then would. */
  #madeId({ bytes }: RawDocument, key: string): RawValue {
    const id = sha256(key).subarray(0, 12);
    const seconds = (this.timeOf(bytes)?.bytes.readBigInt64LE() ?? 0n) / 1000n;
    id.writeUInt32BE(Number(BigInt.asUintN(32, seconds)));
    return { type: BsonType.objectId, bytes: id };
  }
}
