// The least that can copy a database: raw bytes, no pacing, no checkpoint, no ledger.
// node bare-mongo.js SOURCE TARGET DATABASE
import { createRequire } from 'node:module';
import { Long, MongoClient } from 'mongodb';

const { DocumentSequence } = createRequire(import.meta.url)('mongodb/lib/cmap/commands');
const IN_FLIGHT = 4;
const [sourceUri, targetUri, database] = process.argv.slice(2);
const clients = await Promise.all([MongoClient.connect(sourceUri), MongoClient.connect(targetUri)]);
const [source, target] = clients.map((client) => client.db(database));
const options = {
  session: clients[0].startSession(),
  useBigInt64: true,
  fieldsAsRaw: { firstBatch: true, nextBatch: true },
};

const writes = [];
for (const { name } of await source.listCollections().toArray()) {
  await target.createCollection(name);
  let { cursor } = await source.command({ find: name, batchSize: 1000 }, options);
  for (;;) {
    const documents = new DocumentSequence('documents');
    for (const bytes of cursor.firstBatch ?? cursor.nextBatch) documents.push({}, bytes);
    if (writes.length === IN_FLIGHT) await writes.shift();
    if (documents.documents.length > 0)
      writes.push(target.command({ insert: name, documents, ordered: false }));
    if (cursor.id === 0n) break;
    ({ cursor } = await source.command(
      { getMore: Long.fromBigInt(cursor.id), collection: name, batchSize: 1000 },
      options,
    ));
  }
}
await Promise.all(writes);
await Promise.all(clients.map((client) => client.close()));
