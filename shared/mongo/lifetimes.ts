import { BSON } from 'mongodb';
import { Code, hasCode } from './faults.js';
import { cursorCommand } from './query.js';
import { BsonType, fieldOf, fieldsOf, pathOf, type RawValue } from './raw-bson.js';
import type { View } from './view.js';

const PARTIAL = Buffer.from('partialFilterExpression');

/** What one TTL index deletes. */
export interface Lifetime {
  path: string;
  seconds: number;
  /** Only the documents that match it. */
  partial: RawValue | undefined;
}

/** A user who may not list indexes learns of none, and what expires is then reported as a difference. */
export async function readLifetimes({ server, collection }: View): Promise<Lifetime[]> {
  const indexes = await cursorCommand(server, collection, { listIndexes: collection.name }).catch(
    (error: unknown) => {
      if (hasCode(error, Code.namespaceNotFound, Code.unauthorized)) return [];
      throw error;
    },
  );
  return indexes.flatMap(({ bytes }) => {
    const { key, expireAfterSeconds } = BSON.deserialize(bytes) as {
      key: object;
      expireAfterSeconds?: unknown;
    };
    const [path, ...more] = Object.keys(key);
    const seconds = Number(expireAfterSeconds);
    if (path === undefined || more.length > 0 || !(seconds >= 0)) return [];
    return [{ path, seconds, partial: fieldOf(bytes, PARTIAL) }];
  });
}

/** Of several dates in an array, the earliest counts. */
function earliestDate(value: RawValue | undefined, path: readonly Buffer[]): number {
  if (value?.type === BsonType.array)
    return fieldsOf(value.bytes).reduce((least, item) => Math.min(least, earliestDate(item, path)), Infinity);
  const [name, ...rest] = path;
  if (!name) return value?.type === BsonType.date ? Number(value.bytes.readBigInt64LE()) : Infinity;
  return value?.type === BsonType.object ? earliestDate(fieldOf(value.bytes, name), rest) : Infinity;
}

/** In ms since 1970; infinite for a document without that date. */
export function endOf(document: Buffer, { path, seconds }: Lifetime): number {
  return earliestDate({ type: BsonType.object, bytes: document }, pathOf(path)) + seconds * 1000;
}
