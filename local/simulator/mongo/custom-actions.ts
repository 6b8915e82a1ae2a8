import { BSON, type Document } from 'mongodb';
import type { Collection, Database } from './catalog.js';
import {
  addIndexes,
  createCollection,
  requestedIndexes,
  withCollection,
  type RequestedIndex,
} from './collections.js';
import type { Exchange } from './exchange.js';
import { Code, Refusal } from './failures.js';
import { isIdIndex, uniqueIndexIsFixed } from './index-rules.js';
import { requestedThroughput, type Offer } from './offer.js';
import { buildArrayField, encode } from './raw-bson.js';

type Action = (exchange: Exchange, command: Document) => Promise<Buffer>;

const OK = encode({ ok: 1 });
const ACTIONS = new Map<string, Action>([
  ['GetDatabase', getDatabase],
  ['CreateDatabase', createDatabase],
  ['UpdateDatabase', updateDatabase],
  ['GetCollection', getCollection],
  ['CreateCollection', createPlannedCollection],
  ['UpdateCollection', updateCollection],
]);

/** Answers Cosmos DB's extension commands. */
export async function customAction(exchange: Exchange): Promise<Buffer> {
  const { command, body } = exchange.request;
  const action = ACTIONS.get(command);
  if (!action) throw new Refusal(Code.CommandNotSupported, `Custom action ${command} is not supported.`);
  // mongod judges whether the client has signed in and may see this database.
  await exchange.run({ listCollections: 1, nameOnly: true, filter: { name: 'none' } });
  return action(exchange, BSON.deserialize(body, { bsonRegExp: true }));
}

async function existingDatabase({ account, request }: Exchange): Promise<Database> {
  const database = await account.catalog.findDatabase(request.database);
  if (!database) throw new Refusal(Code.NamespaceNotFound, `Database ${request.database} does not exist.`);
  return database;
}

function existingCollection({ request }: Exchange, found: Collection | undefined): Collection {
  if (found) return found;
  throw new Refusal(
    Code.NamespaceNotFound,
    `Collection ${request.database}.${request.collection} does not exist.`,
  );
}

function ownOffer({ offer }: Collection): Offer | undefined {
  return offer.scope === 'database' ? undefined : offer;
}

function updateOffer({ account }: Exchange, offer: Offer | undefined, command: Document): void {
  const throughput = requestedThroughput(command, account.settings);
  if (!throughput) return;
  if (!offer) throw new Refusal(Code.BadValue, 'Throughput cannot move between shared and dedicated.');
  offer.update(throughput, account.settings.throughputFloor);
}

async function getDatabase(exchange: Exchange): Promise<Buffer> {
  const { offer } = await existingDatabase(exchange);
  return encode({ database: exchange.request.database, ...offer?.describe(), ok: 1 });
}

async function createDatabase({ account, request }: Exchange, command: Document): Promise<Buffer> {
  const throughput = requestedThroughput(command, account.settings);
  await account.catalog.findDatabase(request.database);
  if (account.catalog.knownDatabase(request.database)) {
    throw new Refusal(Code.NamespaceExists, `Database ${request.database} already exists.`);
  }
  account.catalog.addDatabase(request.database, throughput);
  return OK;
}

async function updateDatabase(exchange: Exchange, command: Document): Promise<Buffer> {
  updateOffer(exchange, (await existingDatabase(exchange)).offer, command);
  return OK;
}

async function getCollection(exchange: Exchange, command: Document): Promise<Buffer> {
  const collection = await withCollection(exchange, (found) =>
    Promise.resolve(existingCollection(exchange, found)),
  );
  const { database, name, shardKey, indexes } = collection;
  return encode({
    database,
    collection: name,
    shardKeyDefinition: shardKey && { [shardKey]: 'hashed' },
    ...ownOffer(collection)?.describe(),
    maxContentLength: exchange.account.settings.maxDocumentBytes,
    indexes: command.showIndexes ? indexes : undefined,
    ok: 1,
  });
}

function wholeIndexSet(exchange: Exchange): RequestedIndex[] {
  const indexes = requestedIndexes(exchange);
  if (indexes.some(({ index }) => isIdIndex(index)) && indexes.every(({ index }) => index.name))
    return indexes;
  throw new Refusal(Code.BadValue, 'indexes must hold an entry for _id, and a name for every index.');
}

function createPlannedCollection(exchange: Exchange, command: Document): Promise<Buffer> {
  const shardKey: unknown = command.shardKey;
  if (shardKey !== undefined && (typeof shardKey !== 'string' || shardKey === '')) {
    throw new Refusal(Code.BadValue, 'shardKey must be the path of a field, as a string.');
  }
  const throughput = requestedThroughput(command, exchange.account.settings);
  return createCollection(exchange, { shardKey, throughput }, command.indexes ? wholeIndexSet(exchange) : []);
}

function updateCollection(exchange: Exchange, command: Document): Promise<Buffer> {
  return withCollection(exchange, async (found) => {
    const collection = existingCollection(exchange, found);
    updateOffer(exchange, ownOffer(collection), command);
    return command.indexes ? replaceIndexes(exchange, collection, wholeIndexSet(exchange)) : OK;
  });
}

function replaceIndexes(
  exchange: Exchange,
  collection: Collection,
  indexes: RequestedIndex[],
): Promise<Buffer> {
  const wanted = indexes.filter(({ index }) => !isIdIndex(index));
  const dropped = collection.indexes.filter(
    (present) => !isIdIndex(present) && !wanted.some(({ index }) => index.name === present.name),
  );
  if (dropped.some((index) => index.unique)) throw uniqueIndexIsFixed();
  return addIndexes(exchange, collection, wanted, async () => {
    for (const { name } of dropped) await exchange.run({ dropIndexes: collection.name, index: name });
    const definitions = wanted.map(({ bytes }) => bytes);
    if (definitions.length > 0) {
      await exchange.run({ createIndexes: collection.name }, buildArrayField('indexes', definitions));
    }
    return OK;
  });
}
