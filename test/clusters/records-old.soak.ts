// What MongoDB 4.2 holds and a later version refuses.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { Binary, MongoClient } from 'mongodb';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { startShardedCluster } from '../../local/servers/mongo-cluster.js';
import { startMongod } from '../../local/servers/mongod.js';
import { migrate } from '../support/app.js';
import { assertLedger, bytesOf, numbered } from '../support/mongo-judge.js';
import { uniqueName } from '../support/mongod.js';
import { onlineApp } from '../support/online.js';
import { verifyingApp } from '../support/verifying.js';

const servers = await Promise.all([
  startMongod({ version: '4.2', replicaSet: true }),
  startMongod({ version: '7.0' }),
  startShardedCluster({ version: '7.0' }),
]);
const [old, recent, router] = await Promise.all(servers.map(({ uri }) => MongoClient.connect(uri)));
after(async () => {
  await Promise.all([old, recent, router].map((client) => client.close()));
  await Promise.all(servers.map((server) => server.stop()));
});
const upgrade = { source: servers[0].uri, target: servers[1].uri };
/** Subtype 7 has since come to mean a compressed column, which this is not. */
const NO_COLUMN = new Binary(Buffer.from('abc'), 7);

test('a collection and its indexes keep their collation under another ICU version', async () => {
  const db = uniqueName('old');
  const names = await old.db(db).createCollection('names', { collation: { locale: 'de', strength: 2 } });
  await names.createIndex({ text: 1 }, { unique: true });
  await names.insertMany(numbered(5));
  const { report } = await migrate(upgrade, { datasets: [{ from: `${db}.names` }] });
  assert.deepEqual([report.error, exitCodeOf(report)], [undefined, 0]);
  assert.equal(await recent.db(db).collection('names').countDocuments({ text: 'DOCUMENT 1' }), 1);
});

for (const [name, client, target] of [
  ['mongod', recent, servers[1].uri],
  ['mongos', router, servers[2].uri],
] as const) {
  test(`a value that a ${name} refuses is a reject, as a field and as an _id`, async (t) => {
    const db = uniqueName('old');
    const documents = [...numbered(20, (i) => (i === 7 ? { data: NO_COLUMN } : {})), { _id: NO_COLUMN }];
    await old
      .db(db)
      .collection('items')
      .insertMany(documents as never);
    const app = await verifyingApp(t, { ...upgrade, target });
    await app.run({ datasets: [{ from: `${db}.items` }] });
    for (const operation of [() => app.settled(), app.replay, app.repair]) {
      const report = await operation();
      assert.deepEqual([report.error, exitCodeOf(report), report.verification?.missing], [undefined, 3, 2]);
      assertLedger(report, { written: 19, rejected: 2 });
    }
    for (const { reason } of await app.rejects()) assert.match(reason, /error 378/);
    const others = { _id: { $type: 'number', $ne: 7 } };
    assert.deepEqual(await bytesOf(client, db, 'items'), await bytesOf(old, db, 'items', others));
  });
}

test('the sync goes on past such values, and keeps the document that it cannot replace', async (t) => {
  const db = uniqueName('old');
  const items = old.db(db).collection<{ _id: number | Binary }>('items');
  await items.insertMany([{ _id: 1 }, { _id: 2 }]);
  const app = await onlineApp(t, upgrade);
  await app.start({ datasets: [{ from: `${db}.items` }] });
  await items.insertOne({ _id: NO_COLUMN });
  await items.updateOne({ _id: 1 }, { $set: { data: NO_COLUMN } });
  await items.updateOne({ _id: 2 }, { $set: { data: 2 } });
  await app.reaches('both are parked', ({ sync }) => sync?.parked === 2);
  assert.equal(exitCodeOf(await app.cutOver()), 3);
  const held = await recent.db(db).collection('items').find().sort('_id').toArray();
  assert.deepEqual(held, [{ _id: 1 }, { _id: 2, data: 2 }]);
});

test('a time series becomes a plain collection in 4.2, and stays one behind a mongos', async () => {
  const db = uniqueName('old');
  const series = await recent.db(db).createCollection('series', { timeseries: { timeField: 'at' } });
  await series.insertMany(numbered(50, (i) => ({ at: new Date(i * 1e6) })));
  for (const [client, { uri }, type] of [
    [old, servers[0], 'collection'],
    [router, servers[2], 'timeseries'],
  ] as const) {
    const { report } = await migrate(
      { source: servers[1].uri, target: uri },
      { datasets: [{ from: `${db}.*` }] },
    );
    assert.equal(exitCodeOf(report), 0);
    assert.equal((await client.db(db).listCollections({ name: 'series' }).next())?.type, type);
    const copied = await client.db(db).collection('series').find().sort('at').toArray();
    assert.deepEqual(copied, await series.find().sort('at').toArray());
  }
});
