import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { MongoClient } from 'mongodb';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { startMongod } from '../../local/servers/mongod.js';
import { startMongoSimulator } from '../../local/simulator/mongo/simulator.js';
import { migrate } from '../support/app.js';
import { bytesOf, numbered, openMongoBench } from '../support/mongo-judge.js';
import { uniqueName } from '../support/mongod.js';
import { onlineApp } from '../support/online.js';
import { messageOf, planOf } from '../support/plan.js';
import { keepWriting } from '../support/writer.js';

const [bench, own] = await Promise.all([
  openMongoBench(),
  startMongod({ replicaSet: true, auth: { username: 'root', password: 'secret-1' } }),
]);
const root = await MongoClient.connect(own.uri);
after(async () => {
  await root.close();
  await Promise.all([bench.close(), own.stop()]);
});
const online = (db: string) => ({ datasets: [{ from: `${db}.items` }], mode: 'online' as const });

async function ownScene(count: number) {
  const { db } = await bench.scene({});
  await root.db(db).collection('items').insertMany(numbered(count));
  return { db, uris: { source: own.uri, target: bench.servers.target } };
}

test('a standalone source is a blocker before any write', async (t) => {
  const db = uniqueName('alone');
  await bench.target.db(db).collection('items').insertMany(numbered(3));
  t.after(() => bench.target.db(db).dropDatabase());
  const { report } = await migrate({ source: bench.servers.target, target: own.uri }, online(db));
  assert.equal(exitCodeOf(report), 2);
  assert.match(report.error!.message, /standalone-source.*replica set/);
  assert.deepEqual(await root.db(db).listCollections().toArray(), []);
});

test('a user who may not watch is a blocker before any write', async () => {
  const { db, uris } = await ownScene(3);
  const actions = ['find', 'listCollections', 'listIndexes', 'collStats'];
  const privileges = [{ resource: { db, collection: '' }, actions }];
  await root.db('admin').command({ createRole: 'finder', privileges, roles: [] });
  await root.db('admin').command({ createUser: 'finder', pwd: 'secret-1', roles: ['finder'] });
  const { report } = await migrate({ ...uris, source: own.uri.replace('root', 'finder') }, online(db));
  assert.equal(exitCodeOf(report), 2);
  assert.match(report.error!.message, /may-not-watch.*changeStream/);
  assert.deepEqual(await bench.target.db(db).listCollections().toArray(), []);
});

test('an oplog that is shorter than the copy is a warning with both figures', async () => {
  const { db, uris } = await ownScene(6000);
  const pad = 'x'.repeat(4e6);
  await root
    .db(db)
    .collection('ballast')
    .insertMany(numbered(10, () => ({ pad })));
  const slow = await planOf(uris, { ...online(db), maxRecordsPerSecond: 1 });
  assert.match(
    messageOf(slow, 'oplog-window'),
    /holds about \d.* of changes, and the copy is estimated at 1 h 40 min/,
  );
  const quick = await planOf(uris, online(db));
  assert.deepEqual([messageOf(quick, 'oplog-window'), messageOf(quick, 'writes-must-stop')], ['', '']);
});

test('a lost position stops the run, and stops it again', async (t) => {
  const { db, uris } = await ownScene(5);
  const app = await onlineApp(t, uris);
  await app.start(online(db));
  await app.operations.pause('test');
  await app.settled();
  // ChangeStreamHistoryLost, without writing the gigabyte that it takes to overwrite the smallest oplog.
  await root.db('admin').command({
    configureFailPoint: 'failCommand',
    mode: { times: 2 },
    data: { failCommands: ['aggregate'], errorCode: 286, namespace: `${db}.items` },
  });
  for (let tries = 0; tries < 2; tries++) {
    await app.operations.resume('test');
    const report = await app.settled();
    assert.equal(exitCodeOf(report), 1);
    assert.match(report.error!.message, /oplog has moved on.*rangeferry cancel test-1.*onConflict: replace/);
  }
  assert.equal((await bytesOf(bench.target, db, 'items')).length, 5);
});

for (const verb of ['dropped', 'renamed']) {
  test(`a collection that is ${verb} stops the run, and the target keeps all`, async (t) => {
    const { db, uris, simulator } = await bench.scene({ items: numbered(5) });
    const app = await onlineApp(t, uris);
    await app.start(online(db));
    const before = await bytesOf(bench.target, db, 'items');
    const items = bench.source.db(db).collection('items');
    if (verb === 'renamed') await items.rename('other');
    else {
      // Between a change being read and its documents being read, which then seem to have been deleted.
      let dropped: Promise<unknown> | undefined;
      simulator.intercept(
        async ({ command }) => void (command === 'find' && (await (dropped ??= items.drop()))),
      );
      await items.updateMany({}, { $set: { n: 1 } });
    }
    const report = await app.settled();
    assert.equal(report.state, 'failed');
    assert.match(report.error!.message, new RegExp(`${db}.items has been .*${verb}.*To recover`));
    assert.deepEqual(await bytesOf(bench.target, db, 'items'), before);
    await app.operations.cancel('test');
    await app.settled();
    await assert.rejects(app.operations.cutover('test'), /was cancelled/);
  });
}

test('Cosmos DB as a source reports no deletes: the plan says so, and the cutover reconciles them', async (t) => {
  const { db, assertCopied, countInTarget } = await bench.scene({ items: numbered(20) });
  const cosmos = await startMongoSimulator({ upstream: bench.servers.source, metered: false });
  const app = await onlineApp(t, { source: cosmos.uri, target: bench.servers.target });
  t.after(() => cosmos.stop());
  const started = await app.start({ ...online(db), verify: 'off' });
  assert.match(messageOf(started, 'deletes-at-cutover'), /reports no deletes.*That is downtime/);
  const items = bench.source.db(db).collection<{ _id: number }>('items');
  await items.deleteMany({ _id: { $lt: 5 } });
  await items.insertOne({ _id: 77 });
  await app.caughtUp();
  assert.equal(await countInTarget('items'), 21);
  const writer = keepWriting(50, (turn) => items.updateOne({ _id: 77 }, { $set: { turn } }));
  t.after(() => writer.stop());
  assert.equal((await app.cutOver()).sync?.cutover, 'refused');
  await writer.stop();
  const report = await app.cutOver();
  assert.deepEqual([exitCodeOf(report), report.sync?.cutover], [0, 'safe']);
  await assertCopied('items');
  const { items: kept } = await app.operations.kept('test', { limit: 20 });
  assert.equal(kept.filter(({ action }) => action === 'deleted').length, 5);
});

test('an offline migration has no cutover, and a job is not both online and incremental', async (t) => {
  const { db } = await bench.scene({ items: numbered(2) });
  const app = await onlineApp(t, bench.servers);
  await app.run({ datasets: online(db).datasets });
  await assert.rejects(app.operations.cutover('test'), /not an online migration/);
  await assert.rejects(planOf(bench.servers, { ...online(db), incremental: true }), /Remove one of the two/);
});
