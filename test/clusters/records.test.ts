// What only two shards can hold: one _id twice, _ids that a collation makes equal, a shard key that changes.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { Decimal128, type Document, MongoClient } from 'mongodb';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { startShardedCluster } from '../../local/servers/mongo-cluster.js';
import { kind } from '../../shared/mongo/kind.js';
import { migrate } from '../support/app.js';
import { jobOf, open } from '../support/database.js';
import { assertLedger, bytesOf, openMongoBench } from '../support/mongo-judge.js';
import { onlineApp } from '../support/online.js';
import { shardAndSplit } from '../support/topology.js';
import { verifyingApp } from '../support/verifying.js';

const CASE_BLIND = { collation: { locale: 'en', strength: 2 } };
const [bench, cluster] = await Promise.all([openMongoBench(), startShardedCluster()]);
const router = await MongoClient.connect(cluster.uri);
after(async () => {
  await Promise.all([router.close(), bench.close()]);
  await cluster.stop();
});
const fromCluster = { source: cluster.uri, target: bench.servers.target };
const intoCluster = { source: bench.servers.source, target: cluster.uri };
const itemsOf = (client: MongoClient, db: string) =>
  client.db(db).collection<Document & { _id: number | string }>('items');

/** `items` in the cluster, with a negative `zone` on one shard and any other on the second. */
async function zoned(documents: Document[], options: Document = {}) {
  const { db, simulator } = await bench.scene({});
  await router.db(db).createCollection('items', options);
  await shardAndSplit(cluster, `${db}.items`, { zone: 1 }, [{ zone: 0 }]);
  if (documents.length > 0) await itemsOf(router, db).insertMany(documents as never);
  return { db, simulator, sharded: itemsOf(router, db), datasets: [{ from: `${db}.items` }] };
}

const onBothShards = (...pairs: unknown[][]) =>
  pairs.flatMap(([first, second]) => [
    { _id: first, zone: -1 },
    { _id: second, zone: 1 },
  ]);

test('_ids that differ beyond the precision of a double all arrive', async () => {
  const { db } = await bench.scene({});
  const decimals = ['01', '02', '03'].map((end) => `1.${'0'.repeat(18)}${end}`).concat('0.1', '1E+400');
  const numbers = [...decimals.map((text) => new Decimal128(text)), 0.1, Infinity];
  await itemsOf(router, db).insertMany(numbers.flatMap((n) => [{ _id: n }, { _id: { n } }]) as never);
  const filter = { _id: { $lt: 2 } };
  const datasets = [{ from: `${db}.items` }, { from: `${db}.items`, to: `${db}.few`, filter }];
  for (const [index, dataset] of datasets.entries()) {
    const { report } = await migrate(fromCluster, { datasets: [dataset] });
    const expected = await bytesOf(router, db, 'items', index === 0 ? {} : filter);
    assert.deepEqual(await bytesOf(bench.target, db, index === 0 ? 'items' : 'few'), expected);
    assert.equal(exitCodeOf(report), 0);
  }
});

test('whatever the page size, each document is read once though the collation makes _ids equal', async (t) => {
  const documents = onBothShards(
    ['a', 'A'],
    ['m', 'm'],
    ['n', 'o'],
    ['zed', 'Zed'],
    [{ k: 'x' }, { k: 'X' }],
  );
  const { db, sharded } = await zoned(documents, CASE_BLIND);
  await sharded.updateMany({}, { $set: { rank: 1 } });
  await sharded.createIndex({ rank: 1 });
  const connection = await kind.connect({ ...fromCluster, job: jobOf(), entraToken: () => assert.fail() });
  t.after(() => connection.close());
  const expected = await bytesOf(router, db, 'items');
  for (const splitBy of [undefined, 'rank']) {
    const { access } = await open(connection, `${db}.items`, `${db}.items`, { splitBy });
    for (const [ranges, page] of [1, 2, 3, 100].flatMap((page) => [1, 6].map((ranges) => [ranges, page]))) {
      const read: string[] = [];
      for (const bounds of await access.split('source', ranges)) {
        const reader = access.reader({ side: 'source', bounds, cursor: undefined });
        for (let next = await reader.next(page); !next.last; next = await reader.next(page)) {
          read.push(
            ...next.records.map((record) => (record as never as { bytes: Buffer }).bytes.toString('hex')),
          );
          assert.ok(read.length <= expected.length, 'a document is read again');
        }
      }
      assert.deepEqual(read.sort(), expected, `${splitBy}, ${ranges} ranges, pages of ${page}`);
    }
  }
});

test(
  'of zed and Zed one arrives and one stays a reject; a target without the collation gets both',
  { timeout: 120_000 },
  async (t) => {
    const { db, sharded, simulator, datasets } = await zoned(onBothShards(['zed', 'Zed']), CASE_BLIND);
    const toCosmos = [{ from: `${db}.items`, to: `${db}.both` }];
    const { report } = await migrate({ ...fromCluster, target: simulator.uri }, { datasets: toCosmos });
    assert.equal(exitCodeOf(report), 0);
    assert.deepEqual(await bytesOf(bench.target, db, 'both'), await bytesOf(router, db, 'items'));

    const app = await verifyingApp(t, fromCluster);
    assertLedger(await app.run({ datasets, onConflict: 'replace' }), { read: 2, written: 1, rejected: 1 });
    const held = await itemsOf(bench.target, db).find().toArray();
    const key = JSON.stringify({ _id: held[0]._id === 'zed' ? 'Zed' : 'zed' });
    for (const operation of [() => app.settled(), app.replay, () => app.repair({ deleteExtra: true })]) {
      assert.equal(exitCodeOf(await operation()), 3);
      assert.deepEqual(await app.found(), [`missing ${key}`]);
      assert.deepEqual(
        (await app.rejects()).map((reject) => [reject.key, reject.code]),
        [[key, 'duplicate-id']],
      );
      assert.deepEqual(await itemsOf(bench.target, db).find().toArray(), held);
    }
    await sharded.deleteMany({ zone: held[0].zone });
    assertLedger(await app.replay(), { rejected: 0 });
    assert.deepEqual(await bytesOf(bench.target, db, 'items'), await bytesOf(router, db, 'items'));
  },
);

const { version } = await router.db().admin().serverInfo();
/** The first moves to the other shard, the second within its own, and the third loses its shard key, which 4.2 forbids. */
const BEFORE = [1, 2, 3].map((_id) => ({ _id, zone: 1 }));
const AFTER = [
  { _id: 1, zone: -1 },
  { _id: 2, zone: 2 },
  { _id: 3, ...(version.startsWith('4.2') && { zone: null }) },
];
const assertSame = async (db: string) =>
  assert.deepEqual(await bytesOf(router, db, 'items'), await bytesOf(bench.source, db, 'items'));

test('a changed shard key is a conflict, which onConflict: replace settles without leaving the old document', async () => {
  const { db, sharded, datasets } = await zoned(BEFORE);
  await itemsOf(bench.source, db).insertMany(AFTER);
  const { rejects } = await migrate(intoCluster, { datasets, verify: 'off' });
  assert.deepEqual(
    rejects.map(({ code }) => code),
    ['conflict', 'conflict', 'conflict'],
  );
  assert.deepEqual(await sharded.find().sort('_id').toArray(), BEFORE);
  await sharded.insertOne(AFTER[0]);
  const { report } = await migrate(intoCluster, { datasets, onConflict: 'replace' });
  await assertSame(db);
  assert.equal(exitCodeOf(report), 0);
});

test('verification sees an old document beside the new on either shard, and repair leaves the new', async (t) => {
  const pairs = onBothShards([4, 4], [5, 5]);
  const { db, datasets } = await zoned([...BEFORE, ...pairs]);
  await itemsOf(bench.source, db).insertMany([...AFTER, pairs[0], pairs[3]] as never);
  const app = await verifyingApp(t, intoCluster);
  await app.verify({ datasets });
  assert.deepEqual(
    await app.found(),
    [1, 2, 3, 4, 5].map((id) => `different {"_id":${id}} zone`),
  );
  const report = await app.repair();
  await assertSame(db);
  assert.equal(exitCodeOf(report), 0);
});

test('the sync moves a document whose shard key changes, and deletes zed but not Zed', async (t) => {
  const { db, sharded, datasets } = await zoned([], CASE_BLIND);
  await bench.source.db(db).createCollection('items', CASE_BLIND);
  const source = itemsOf(bench.source, db);
  await source.insertMany([...BEFORE, { _id: 'zed', zone: 1 }]);
  const app = await onlineApp(t, intoCluster);
  await app.start({ datasets });
  await sharded.insertOne({ _id: 'Zed', zone: -1 });
  for (const document of AFTER) await source.replaceOne({ _id: document._id }, document);
  await source.deleteOne({ _id: 'zed' });
  await app.caughtUp();
  assert.equal((await sharded.deleteMany({ _id: 'Zed', zone: -1 })).deletedCount, 1);
  await assertSame(db);
  assert.equal(exitCodeOf(await app.cutOver()), 0);
});
