import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { BSON, type Document } from 'mongodb';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { EVERY_ONLINE_FAULT, OnlineOrdeal } from '../faults/online-ordeal.js';
import { until } from '../support/cli.js';
import { bytesOf, numbered, openMongoBench } from '../support/mongo-judge.js';
import { account, startMongoWriter } from '../support/mongo-writer.js';
import { onlineApp } from '../support/online.js';
import { indexesOf } from '../support/plan.js';

const bench = await openMongoBench();
after(() => bench.close());
const accounts = (count: number) => Array.from({ length: count }, (_, id) => account(id));
const sides = (db: string, name = 'items') =>
  [bench.source, bench.target].map((client) => client.db(db).collection<Document & { _id: number }>(name));

test('a writer goes on through copy and sync, throttles and kills; after the cutover both sides are the same', () =>
  new OnlineOrdeal({ seed: 1, database: 'mongo', faults: EVERY_ONLINE_FAULT }).run());

test('unique values move and reshaping applies, with every activity run twice at once; histories hold no position', async (t) => {
  const { db } = await bench.scene({ items: accounts(300) });
  const [source, target] = sides(db);
  await source.createIndex({ handle: 1 }, { unique: true });
  await source.createIndex({ at: 1 }, { expireAfterSeconds: 3600 });
  let largest = 0;
  const app = await onlineApp(t, bench.servers, {
    timeBoxMs: 300,
    host: {
      runActivity: async (name, _input, here) =>
        name === 'finish' || name === 'notify' ? here() : (await Promise.all([here(), here()]))[0],
      onEpisode({ history }) {
        const text = JSON.stringify(history);
        largest = Math.max(largest, /mark|uuid|subjects/.test(text) ? Infinity : text.length);
      },
    },
  });
  const writer = startMongoWriter(bench.source, { db, collection: 'items', count: 300, seed: 2, rate: 150 });
  t.after(() => writer.stop());
  await app.start({ datasets: [{ from: `${db}.items`, reshape: { drop: ['note'] } }], maxRejects: 0 });
  await until('more has been written', () => writer.turns > 300);
  await writer.stop();
  await app.caughtUp();
  const expected = (await source.find({}, { projection: { note: 0 }, raw: true }).toArray())
    .map((bytes) => Buffer.from(bytes as never).toString('hex'))
    .sort();
  await until(
    'sync alone has made them the same',
    async () => `${await bytesOf(bench.target, db, 'items')}` === `${expected}`,
    20_000,
  );
  assert.deepEqual(Object.keys(await indexesOf(bench.target, db, 'items')), ['handle_1']);
  const report = await app.cutOver();
  assert.deepEqual([exitCodeOf(report), report.sync?.cutover], [0, 'safe']);
  assert.deepEqual(await bytesOf(bench.target, db, 'items'), expected);
  assert.equal((await target.indexes()).length, 3, 'the TTL index comes last');
  assert.ok(largest < 30_000, `a history of ${largest} bytes`);
});

test('many changes to a document cost one write, and a write that lands late is put right', async (t) => {
  const { db, uris, simulator, assertCopied } = await bench.scene({ items: numbered(5) });
  const [source, target] = sides(db);
  const app = await onlineApp(t, uris);
  const job = { datasets: [{ from: `${db}.items`, throughput: 10_000 }] };
  await app.start(job);
  await app.operations.pause('test');
  assert.equal((await app.settled()).state, 'paused');
  await source.bulkWrite(
    Array.from({ length: 200 }, () => ({ updateOne: { filter: { _id: 1 }, update: { $inc: { n: 1 } } } })),
  );
  await source.deleteOne({ _id: 2 });
  const writes: string[] = [];
  simulator.intercept(({ command, documents }) => void writes.push(...documents.map(() => command)));
  await app.operations.resume('test');
  const { sync } = await app.caughtUp();
  assert.deepEqual([sync?.applied, writes], [201, ['delete', 'update']]);

  // What a worker that was given up for dead might still send.
  await target.replaceOne({ _id: 1 }, { n: 7 });
  await target.insertOne({ _id: 2, text: 'document 2' });
  assert.equal(exitCodeOf(await app.cutOver()), 0);
  await assertCopied('items');
});

test("others' records stay, a refused change is listed, and a new collection is not missed", async (t) => {
  const { db, uris, simulator } = await bench.scene({ items: numbered(6) });
  const [source, target] = sides(db);
  const theirs = [1, 2, 50].map((_id) => ({ _id, theirs: true }));
  await target.insertMany(theirs);
  simulator.setThroughput(db, 'items', 10_000);
  const app = await onlineApp(t, uris);
  await app.start({ datasets: [{ from: `${db}.*` }] });
  await source.updateMany({}, { $set: { n: 1 } });
  await source.deleteMany({ _id: { $in: [2, 3] } });
  await source.insertMany([{ _id: 50 }, { _id: 60, large: 'x'.repeat(3e6) }]);
  await bench.source.db(db).collection('late').insertOne({});
  assert.equal((await app.caughtUp()).sync?.parked, 3);
  const report = await app.cutOver();
  assert.deepEqual([exitCodeOf(report), report.sync?.cutover], [3, 'flawed']);
  assert.deepEqual(await target.find({ theirs: true }).sort('_id').toArray(), theirs);
  assert.deepEqual(await target.distinct('_id', { n: 1 }), [0, 4, 5]);
  const found = report.verification!.differences.map(
    ({ kind, key }) => `${kind} ${BSON.EJSON.parse(key)._id}`,
  );
  assert.deepEqual(found.sort(), ['different 1', 'different 50', 'extra 2', 'missing 60']);
  assert.deepEqual(
    report.verification!.schema.map(({ dataset }) => dataset),
    [`${db}.late`],
  );
});

test('two collections in one target spare each other, and a quiet source costs the target nothing', async (t) => {
  const { db, uris, simulator } = await bench.scene({ a: numbered(3), b: [{ _id: 7, of: 'b' }] });
  const [[a], [b], [, both]] = [sides(db, 'a'), sides(db, 'b'), sides(db, 'both')];
  let polls = 0;
  const app = await onlineApp(t, uris, {
    host: { runActivity: (name, _input, here) => ((polls += Number(name === 'sync')), here()) },
  });
  await app.start({ datasets: ['a', 'b'].map((name) => ({ from: `${db}.${name}`, to: `${db}.both` })) });
  const requests: string[] = [];
  simulator.intercept(({ command }) => void requests.push(command));
  const [before, began] = [polls, Date.now()];
  await until('it has polled thrice', () => polls >= before + 3);
  assert.ok(Date.now() - began >= 1500, 'a timer stands between two polls');
  assert.deepEqual(
    requests.filter((command) => /find|insert|update|delete/.test(command)),
    [],
  );

  await a.insertOne({ _id: 7, of: 'a' });
  const { sync } = await app.reaches('it has seen the clash', ({ sync }) => sync?.parked);
  assert.equal(sync?.parked, 1);
  await a.deleteMany({ _id: { $in: [1, 7] } });
  await b.insertOne({ _id: 1, of: 'b' });
  await app.reaches('it has seen all four changes', ({ sync }) => sync!.applied >= 4);
  assert.equal(exitCodeOf(await app.cutOver()), 0);
  assert.deepEqual(
    [await both.distinct('_id'), await both.distinct('_id', { of: 'b' })],
    [
      [0, 1, 2, 7],
      [1, 7],
    ],
  );
});

test('an incremental job applies what has changed since its last migration, and copies a new collection', async (t) => {
  const { db, assertCopied } = await bench.scene({ items: numbered(50) });
  const [source] = sides(db);
  const app = await onlineApp(t, bench.servers);
  const job = { datasets: [{ from: `${db}.*` }], incremental: true };
  assert.equal((await app.run(job)).totals.written, 50);
  await source.updateOne({ _id: 1 }, { $set: { n: 1 } });
  await source.deleteOne({ _id: 2 });
  await source.insertOne({ _id: 99 });
  await bench.source.db(db).collection('more').insertMany(numbered(4));
  const second = await app.run(job);
  const { applied, written, deleted, message } = second.sync!;
  assert.deepEqual([exitCodeOf(second), second.totals.read, applied, written, deleted], [0, 4, 3, 2, 1]);
  assert.match(message!, /since test-1/);
  await Promise.all([assertCopied('items'), assertCopied('more')]);
  const third = await app.run(job);
  assert.deepEqual([exitCodeOf(third), third.totals.read, third.sync?.applied], [0, 0, 0]);
});
