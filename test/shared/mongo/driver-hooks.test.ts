import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { after, test } from 'node:test';
import { BSON, MongoClient } from 'mongodb';
import { startMongod } from '../../../local/servers/mongod.js';
import { Sequence, UNDECODED } from '../../../shared/mongo/driver-hooks.js';
import { free } from '../../../shared/util/free.js';
import { bytesOf, numbered } from '../../support/mongo-judge.js';

// Only a replica set with sign-in signs its cluster time.
const server = await startMongod({ replicaSet: true, auth: { username: 'root', password: 'hooks' } });
const clients: MongoClient[] = [];
after(() => Promise.all(clients.map((client) => client.close())).then(() => server.stop()));

async function connect(options = {}) {
  clients.push(await MongoClient.connect(server.uri, options));
  return clients.at(-1)!;
}
const documents = numbered(500, () => ({ pad: 'x'.repeat(1000) })).map((each) =>
  Buffer.from(BSON.serialize(each)),
);

test('the hooks were written for this version of the driver', () => {
  assert.equal(createRequire(import.meta.url)('mongodb/package.json').version, '6.21.0');
});

for (const [insert, options] of Object.entries({
  plain: {},
  zlib: { compressors: ['zlib'] },
  timed: { timeoutMS: 60_000 },
})) {
  test(`a sequence arrives as its bytes, and a reply undecoded: ${insert}`, async () => {
    const client = await connect(options);
    const db = client.db('hooks');
    const pieces = [Buffer.concat(documents.slice(0, 400)), ...documents.slice(400)];
    assert.equal((await db.command({ insert, documents: new Sequence(pieces) })).n, 500);
    assert.deepEqual(
      await bytesOf(client, 'hooks', insert),
      documents.map((each) => each.toString('hex')).sort(),
    );
    const reply = await db.command({ find: insert, batchSize: 501 }, UNDECODED);
    assert.ok(Buffer.isBuffer(reply), 'the reply was decoded');
    assert.deepEqual(
      BSON.deserialize(reply).cursor.firstBatch,
      documents.map((each) => BSON.deserialize(each)),
    );
    await assert.rejects(
      db.command({ find: insert, filter: { $no: 1 } }, UNDECODED),
      /unknown top level operator/,
    );
  });
}

test('the driver holds nothing of a reply that has been freed', async () => {
  const [writer, reader] = [await connect(), await connect({ monitorCommands: true })];
  const hashes: number[] = [];
  reader.on('commandStarted', ({ command }) =>
    hashes.push(command.$clusterTime.signature.hash.buffer.length),
  );
  await reader.db('hooks').command({ ping: 1 });
  // A write by another, so that the next reply brings a newer cluster time, which the driver keeps.
  await writer.db('hooks').command({ insert: 'freed', documents: new Sequence(documents) });
  free([(await reader.db('hooks').command({ find: 'freed' }, UNDECODED)) as Buffer]);
  assert.equal((await reader.db('hooks').command({ count: 'freed' })).n, 500);
  assert.deepEqual(hashes, [20, 20, 20]);
});
