import { BSON, type IndexDescriptionInfo } from 'mongodb';
import type { Collection, CollectionPlan } from './catalog.js';
import { indexBuildCharge } from './charges.js';
import type { Exchange } from './exchange.js';
import { Code, Refusal } from './failures.js';
import { ensureSupportedIndex, ensureUniqueIndexCanBeAdded, indexLoad, isIdIndex } from './index-rules.js';
import { asDocument, buildArrayField, encode, fieldOf, itemsOf } from './raw-bson.js';
import { admitCommand } from './reads.js';
import { partitionsFor } from './shard-key.js';
import { isOk } from './wire.js';

/** An index as the client defined it. mongod gets the bytes, which keep the order of the key. */
export interface RequestedIndex {
  bytes: Buffer;
  index: IndexDescriptionInfo;
}

const UNSUPPORTED_OPTIONS = ['capped', 'timeseries', 'viewOn', 'validator', 'collation', 'clusteredIndex'];

export function requestedIndexes({ request }: Exchange): RequestedIndex[] {
  return itemsOf(fieldOf(request.body, 'indexes')).map((bytes) => {
    if (!asDocument(fieldOf(bytes, 'key'))) throw new Refusal(Code.BadValue, 'Every index needs a key.');
    return { bytes, index: BSON.deserialize(bytes, { bsonRegExp: true }) as IndexDescriptionInfo };
  });
}

function collectionName({ request }: Exchange): string {
  if (request.collection) return request.collection;
  throw new Refusal(Code.BadValue, `${request.command} needs the name of a collection.`);
}

/** Runs `work` on the request's collection as mongod has it now, while nothing else changes it. */
export function withCollection<T>(
  exchange: Exchange,
  work: (found: Collection | undefined) => Promise<T>,
): Promise<T> {
  const { catalog } = exchange.account;
  const { database } = exchange.request;
  const name = collectionName(exchange);
  return catalog.exclusively(database, name, async () => work(await catalog.refresh(database, name)));
}

export function createCollection(
  exchange: Exchange,
  plan: CollectionPlan,
  indexes: RequestedIndex[],
): Promise<Buffer> {
  for (const { index } of indexes) ensureSupportedIndex(index, plan.shardKey, exchange.account.settings);
  return withCollection(exchange, async (found) => {
    if (found) throw new Refusal(Code.NamespaceExists, `Collection ${found.namespace} already exists.`);
    await make(exchange, plan, indexes);
    return encode({ ok: 1 });
  });
}

async function make(
  exchange: Exchange,
  plan: CollectionPlan,
  indexes: RequestedIndex[],
): Promise<Collection> {
  const { catalog } = exchange.account;
  const { database } = exchange.request;
  const name = collectionName(exchange);
  const collection = catalog.addCollection(database, name, plan);
  const others = indexes.filter(({ index }) => !isIdIndex(index)).map(({ bytes }) => bytes);
  try {
    // createIndexes makes the collection too, and leaves none behind when it refuses an index.
    if (others.length > 0) await exchange.run({ createIndexes: name }, buildArrayField('indexes', others));
    else await exchange.run({ create: name });
  } finally {
    await catalog.refresh(database, name);
  }
  return collection;
}

async function makeImplicitly(exchange: Exchange): Promise<Collection> {
  const collection = await make(exchange, {}, []);
  exchange.account.recorder.implicitCreations.push(collection.namespace);
  return collection;
}

export async function findOrCreateImplicitly(exchange: Exchange, name: string): Promise<Collection> {
  return (
    exchange.account.catalog.readyCollection(exchange.request.database, name) ??
    withCollection(exchange, async (found) => found ?? makeImplicitly(exchange))
  );
}

/** MongoDB's own `create`. */
export function create(exchange: Exchange): Promise<Buffer> {
  for (const option of UNSUPPORTED_OPTIONS) {
    if (fieldOf(exchange.request.body, option)?.value.some(Boolean)) {
      throw new Refusal(Code.CommandNotSupported, `'${option}' is not supported`);
    }
  }
  return createCollection(exchange, {}, []);
}

/** Checks and prices the `indexes` that the collection lacks, around `build`, which has mongod make them. */
export async function addIndexes(
  exchange: Exchange,
  collection: Collection,
  indexes: RequestedIndex[],
  build: () => Promise<Buffer>,
): Promise<Buffer> {
  const { catalog, settings } = exchange.account;
  const added = indexes
    .map(({ index }) => index)
    .filter((index) => !isIdIndex(index) && !collection.indexes.some(({ name }) => name === index.name));
  for (const index of added) ensureSupportedIndex(index, collection.shardKey, settings);
  const documents = await catalog.countDocuments(collection);
  if (added.some((index) => index.unique)) ensureUniqueIndexCanBeAdded(documents, settings);
  await admitCommand(exchange, collection, partitionsFor(collection, undefined));
  try {
    const reply = await build();
    if (isOk(reply))
      exchange.record(collection.offer, 'indexRu', indexBuildCharge(documents, indexLoad(added)));
    return reply;
  } finally {
    await catalog.refresh(collection.database, collection.name);
  }
}

export function createIndexes(exchange: Exchange): Promise<Buffer> {
  const indexes = requestedIndexes(exchange);
  return withCollection(exchange, async (found) =>
    addIndexes(exchange, found ?? (await makeImplicitly(exchange)), indexes, () => exchange.forward()),
  );
}

/** `drop` and `dropIndexes`. */
export function dropFromCollection(exchange: Exchange): Promise<Buffer> {
  return withCollection(exchange, async (found) => {
    const reply = await exchange.forward();
    if (found) await exchange.account.catalog.refresh(found.database, found.name);
    return reply;
  });
}

export async function dropDatabase(exchange: Exchange): Promise<Buffer> {
  const reply = await exchange.forward();
  if (isOk(reply)) exchange.account.catalog.forget(exchange.request.database);
  return reply;
}
