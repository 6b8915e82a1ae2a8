import { BSONType } from 'mongodb';
import type { Collection } from './catalog.js';
import { deleteCharge, insertCharge, replaceCharge } from './charges.js';
import { Code, TOO_LARGE, type Failure } from './failures.js';
import { asDocument, asNumber, fieldOf, type Field } from './raw-bson.js';
import type { Settings } from './settings.js';
import { keyBytes, partitionsFor, startsWithOperator, valueAt, valueInFilter } from './shard-key.js';

/** A document to insert, or an update or delete statement. */
export interface WriteItem {
  bytes: Buffer;
  /** The price of writing one document. */
  ru: number;
  partitions: number[];
  failure: Failure | undefined;
  /** When its price was taken from the meter, in epoch milliseconds. */
  admittedAt?: number;
}

const NO_SINGLE_KEY: Failure = {
  code: Code.ShardKeyNotFound,
  errmsg: 'query in command must target a single shard key',
};
const KEY_CHANGED: Failure = { code: Code.ImmutableField, errmsg: 'The shard key value cannot be changed.' };

/** Prices an item, finds its partition, and says whether Cosmos DB would refuse it on sight. */
export function assess(
  command: string,
  bytes: Buffer,
  collection: Collection,
  settings: Settings,
): WriteItem {
  return (command === 'insert' ? assessDocument : assessStatement)(bytes, collection, settings);
}

function assessDocument(bytes: Buffer, collection: Collection, settings: Settings): WriteItem {
  const { shardKey, indexLoad } = collection;
  const key = shardKey === undefined ? undefined : valueAt(bytes, shardKey);
  return {
    bytes,
    ru: insertCharge(bytes.length, indexLoad),
    partitions: partitionsFor(collection, key),
    failure: bytes.length > settings.maxDocumentBytes ? TOO_LARGE : keyFailure(shardKey, key),
  };
}

function keyFailure(shardKey: string | undefined, key: Field | undefined): Failure | undefined {
  if (key?.type === BSONType.array) {
    return { code: Code.ShardKeyNotFound, errmsg: `shard key at '${shardKey}' cannot be an array` };
  }
  // The server makes up an `_id` for a document that has none.
  if (key || shardKey === undefined || shardKey === '_id') return undefined;
  return { code: Code.ShardKeyNotFound, errmsg: `document does not contain shard key at '${shardKey}'` };
}

function assessStatement(bytes: Buffer, collection: Collection, settings: Settings): WriteItem {
  const { shardKey, indexLoad } = collection;
  const update = fieldOf(bytes, 'u');
  const key = shardKey === undefined ? undefined : valueInFilter(asDocument(fieldOf(bytes, 'q')), shardKey);
  const many = update ? asNumber(fieldOf(bytes, 'multi')) === 1 : asNumber(fieldOf(bytes, 'limit')) === 0;
  const lacksKey = shardKey !== undefined && !key && !many && settings.requireShardKeyInFilter;
  return {
    bytes,
    ru: update ? replaceCharge(update.value.length, indexLoad) : deleteCharge(indexLoad),
    partitions: partitionsFor(collection, key),
    failure: lacksKey ? NO_SINGLE_KEY : replacementFailure(asDocument(update), key, collection, settings),
  };
}

function replacementFailure(
  update: Buffer | undefined,
  keyInFilter: Field | undefined,
  { shardKey }: Collection,
  settings: Settings,
): Failure | undefined {
  if (update && update.length > settings.maxDocumentBytes) return TOO_LARGE;
  if (!update || shardKey === undefined || startsWithOperator(update)) return undefined;
  const key = valueAt(update, shardKey);
  const changed = key && keyInFilter && !keyBytes(key).equals(keyBytes(keyInFilter));
  return keyFailure(shardKey, key) ?? (changed ? KEY_CHANGED : undefined);
}
