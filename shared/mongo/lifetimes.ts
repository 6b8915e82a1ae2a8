import { BSON } from 'mongodb';
import type { Side } from '../database/database.js';
import { Code, hasCode } from './faults.js';
import { cursorCommand } from './query.js';
import {
  allOf,
  BsonType,
  fieldOf,
  fieldsOf,
  pathOf,
  raw,
  rawArray,
  rawObject,
  type RawValue,
} from './raw-bson.js';
import { expiryOf } from './series-expiry.js';
import type { View } from './view.js';

const PARTIAL = Buffer.from('partialFilterExpression');
/** A TTL can be raised at any time, and what then lives on must not be taken for expired. */
const FRESH_MS = 1000;

/** What one TTL index deletes. */
export interface Lifetime {
  path: string;
  seconds: number;
  /** Only the documents that match it. */
  partial: RawValue | undefined;
}

/** A user who may not list indexes learns of none, and what expires is then reported as a difference. */
async function readLifetimes({ server, collection, isSeries }: View): Promise<Lifetime[]> {
  if (isSeries) {
    const expiry = await expiryOf(server, collection);
    return expiry ? [{ path: expiry.timeField, seconds: expiry.seconds, partial: undefined }] : [];
  }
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

/** The source's TTL indexes, in the names that each use needs. */
export interface Lifetimes {
  /** For queries to each server. */
  queried: Record<Side, Lifetime[]>;
  /** For records of each side. Those of the source are reshaped too, but its server is asked in its own names. */
  held: Record<Side, Lifetime[]>;
  /** Reshaping has left all that they depend on. */
  comparable: boolean;
}

export async function lifetimesOf(source: View): Promise<Lifetimes> {
  const own = await readLifetimes(source);
  const inSource = own.flatMap((lifetime) => {
    const path = source.pathInRecord(lifetime.path);
    return path === undefined ? [] : { ...lifetime, path };
  });
  const target = inSource.flatMap((lifetime) => {
    const partial = lifetime.partial && source.queryInRecord(lifetime.partial);
    return lifetime.partial && !partial ? [] : { ...lifetime, partial };
  });
  return {
    queried: { source: own, target },
    held: { source: inSource, target },
    comparable: target.length === own.length,
  };
}

/** Gives the lifetimes as they were a moment ago at most. */
export function watchLifetimes(source: View): () => Promise<Lifetimes> {
  let last: { at: number; lifetimes: Lifetimes } | undefined;
  return async () => {
    const at = Date.now();
    if (!last || at - last.at > FRESH_MS) last = { at, lifetimes: await lifetimesOf(source) };
    return last.lifetimes;
  };
}

/** Matches the documents that none of these has deleted by that time. */
export function livingAt(lifetimes: Lifetime[], at: number): RawValue | undefined {
  const over = lifetimes.map(({ path, seconds, partial }) =>
    allOf(raw({ [path]: { $lte: new Date(at - seconds * 1000) } }), partial),
  );
  return over.length > 0 ? rawObject({ $nor: rawArray(over) }) : undefined;
}

/** Of several dates in an array, the earliest counts. An array within an array does not. */
function earliestDate(value: RawValue | undefined, path: readonly Buffer[]): number {
  if (value?.type === BsonType.array)
    return fieldsOf(value.bytes)
      .filter(({ type }) => type !== BsonType.array)
      .reduce((least, item) => Math.min(least, earliestDate(item, path)), Infinity);
  const [name, ...rest] = path;
  if (!name) return value?.type === BsonType.date ? Number(value.bytes.readBigInt64LE()) : Infinity;
  return value?.type === BsonType.object ? earliestDate(fieldOf(value.bytes, name), rest) : Infinity;
}

/** In ms since 1970; infinite for a document without that date. */
export function endOf(document: Buffer, { path, seconds }: Lifetime): number {
  return earliestDate({ type: BsonType.object, bytes: document }, pathOf(path)) + seconds * 1000;
}
