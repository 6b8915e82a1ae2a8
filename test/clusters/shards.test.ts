import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MongoClient } from 'mongodb';
import { startShardedCluster } from '../../local/servers/mongo-cluster.js';
import { testJob } from '../support/app.js';
import { midway } from '../support/midway.js';
import { uniqueName } from '../support/mongod.js';
import { planOf, send } from '../support/plan.js';
import { assertExit, assertProof, assertSafe, items, printed, provingApp } from '../support/proof.js';
import { openTopologyBench } from '../support/topology-bench.js';
import { leaveOrphans, moveChunk, shardAndSplit } from '../support/topology.js';
import { keepWriting } from '../support/writer.js';

const bench = await openTopologyBench(
  startShardedCluster({ auth: { username: 'root', password: 'secret-1' } }),
);
const cluster = bench.topology;
const READER = { createUser: 'reader', pwd: 'secret-1', roles: ['readAnyDatabase'] };
for (const { uri } of [cluster, cluster.shards[0]]) await send(uri, 'admin', READER);
const signedInAs = (user: string, uri: string) => uri.replace('root', user);

/** 600 documents in three chunks: the first and the last on one shard, the middle one on the other. */
async function sharded() {
  const scene = await bench.scene(items(0, 600));
  const namespace = `${scene.db}.items`;
  await shardAndSplit(cluster, namespace, { _id: 1 }, [{ _id: 200 }, { _id: 400 }]);
  return { ...scene, namespace };
}

const still = await sharded();

for (const user of ['root', 'reader']) {
  test(`a source string that names one shard is refused with the advice to use mongos, as ${user}`, async (t) => {
    const { db, target } = still;
    const app = await provingApp(t, bench.from(signedInAs(user, cluster.shards[0].uri)));
    const report = await app.run({ datasets: [{ from: `${db}.items` }] });
    const copied = await target.countDocuments();
    await bench.target.db(db).dropDatabase();
    assertExit(report, 2);
    assert.equal(copied, 0);
    // On 8.0 the shard refuses a reader before the plan can.
    assert.match(
      report.error!.message,
      /(shard-as-source|error 13).*one shard of a cluster\..* Connect through a mongos\./,
    );
  });
}

test('a verification against one shard is not identical, though the copy was made from it', async (t) => {
  const { db, target } = still;
  t.after(() => target.drop());
  await target.insertMany([...items(0, 200), ...items(400, 600)]);
  const app = await provingApp(t, bench.from(cluster.shards[0].uri));
  await app.operations.verify(testJob({ datasets: [{ from: `${db}.items` }] }));
  const report = await app.settled();
  assertExit(report, 3);
  assertProof(report.proof, 'different', { source: 'failed' });
});

test('a repair takes nothing from one shard, even by force, and none is advised', async (t) => {
  const { db, target } = still;
  t.after(() => target.drop());
  await target.insertMany(items(0, 600));
  const app = await provingApp(t, bench.from(cluster.shards[0].uri));
  await app.operations.verify(testJob({ datasets: [{ from: `${db}.items` }] }));
  const advice = printed(await app.settled());
  const report = await app.repair({ deleteExtra: true, force: true });
  assert.equal(await target.countDocuments(), 600);
  assert.match(report.error!.message, /mongos/);
  assert.doesNotMatch(advice, /rangeferry repair/);
});

test('a target string that names one shard is a blocker', async () => {
  const { db } = still;
  const uris = { source: cluster.uri, target: cluster.shards[1].uri };
  const plan = await planOf(uris, { datasets: [{ from: `${db}.items`, to: `${db}.copy` }] });
  assert.equal(plan.findings.find(({ code }) => code === 'shard-as-target')?.severity, 'blocker');
});

test('orphans on a shard are neither copied nor counted, for a user who may only read', async (t) => {
  const { db, namespace, job, source, assertCopied } = await sharded();
  t.after(await leaveOrphans(cluster, namespace, { _id: 0 }));
  // The orphans of these are now out of date, or all that is left of them.
  await source.updateMany({ _id: { $lt: 50 } }, { $inc: { n: 1 } });
  await source.deleteMany({ _id: { $gte: 50, $lt: 100 } });
  const shard = await MongoClient.connect(cluster.shards[0].uri);
  t.after(() => shard.close());
  const orphans = await shard
    .db(db)
    .collection('items')
    .countDocuments({ n: { $lt: 201 } });
  assert.ok(orphans >= 150, `${orphans} orphans`);

  const report = await (await provingApp(t, bench.from(signedInAs('reader', cluster.uri)))).run(job);
  await assertCopied();
  assertExit(report, 0);
  assert.deepEqual([report.totals.read, report.verification?.compared], [550, 550]);
  assertProof(report.proof, 'identical', { count: 'passed', source: 'passed' });
});

test('chunks that move during the copy, the verification and the sync end in a safe cutover', async (t) => {
  const { namespace, job, source, assertCopied } = await sharded();
  const move = (_id: number) => moveChunk(cluster, namespace, { _id });
  const { options, happened } = midway({ copyRange: () => move(400), scanTarget: () => move(200) });
  const app = await provingApp(t, bench.from(), options);
  const writer = keepWriting(20, async (turn) => {
    await source.updateOne({ _id: (turn * 37) % 600 }, { $inc: { n: 1 } });
    await (turn % 2 ? source.insertOne({ _id: 600 + turn }) : source.deleteOne({ _id: (turn * 91) % 600 }));
  });
  t.after(() => writer.stop());
  await app.start({ ...job, maxRecordsPerSecond: 400 });
  await happened();
  await move(0);
  await writer.stop();
  const report = await app.cutOver();
  await assertCopied();
  assertSafe(report);
});

test('changes that two shards make at one and the same cluster time are all applied', async (t) => {
  const { job, source, assertCopied } = await sharded();
  const app = await provingApp(t, bench.from());
  const run = () => app.run({ ...job, incremental: true, verify: 'off' });
  await run();
  for (let round = 0; round < 4; round++) {
    // Each shard takes the next tick of the clock that the mongos sends along.
    await source.updateMany({ _id: { $in: [1, 201] } }, { $inc: { n: 1 } });
    assertExit(await run(), 0);
    await assertCopied();
  }
});

test('a cutover ends safe with one shard idle, while another database takes writes on the other', async (t) => {
  const { job, source, assertCopied } = await sharded();
  const other = bench.source.db(uniqueName('busy')).collection('events');
  const writer = keepWriting(50, (turn) => other.insertOne({ turn }));
  t.after(() => writer.stop());
  const app = await provingApp(t, bench.from());
  await app.start(job);
  await source.updateOne({ _id: 1 }, { $inc: { n: 1 } });
  const report = await app.cutOver();
  await assertCopied();
  assertSafe(report);
});
