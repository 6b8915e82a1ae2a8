import assert from 'node:assert/strict';
import { after, test, type TestContext } from 'node:test';
import { Binary, BSON, Double, Long, MongoClient, type Collection, type Document } from 'mongodb';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { summaryOf } from '../../local/cli/render/summary.js';
import { startMongoSimulator } from '../../local/simulator/mongo/simulator.js';
import { testJob } from '../support/app.js';
import { cli, tempFolder, until } from '../support/cli.js';
import { testServers, uniqueName } from '../support/mongod.js';
import { Random } from '../support/random.js';
import { figures, verifyingApp } from '../support/verifying.js';

const SEEDS = Number(process.env.RANGEFERRY_SEEDS ?? 2);
const servers = await testServers();
const [from, to] = [await MongoClient.connect(servers.source), await MongoClient.connect(servers.target)];
const simulator = await startMongoSimulator({ upstream: servers.target });
after(async () => {
  await Promise.all([from.close(), to.close(), simulator.stop()]);
  await servers.stop();
});
const cosmos = { source: servers.source, target: simulator.uri };

type Item = Document & { _id: number | string | Long };
type Items = Collection<Item>;

async function scene(t: TestContext, documents: Document[]) {
  const db = uniqueName('verify');
  t.after(() => Promise.all([from.db(db).dropDatabase(), to.db(db).dropDatabase()]));
  const [source, target] = [from, to].map((client): Items => client.db(db).collection('items')) as [
    Items,
    Items,
  ];
  await source.insertMany(documents as never[]);
  const job = (settings = {}, more = {}) => ({ datasets: [{ from: `${db}.items`, ...settings }], ...more });
  return { db, source, target, job };
}

const numbered = (count: number, make: (i: number) => Document = () => ({})) =>
  Array.from({ length: count }, (_, i) => ({ _id: i, n: i, ...make(i) }));
const bytesOf = async (items: Items) =>
  (await items.find({}, { raw: true }).sort({ _id: 1 }).toArray()).map((raw) =>
    Buffer.from(raw as never).toString('hex'),
  );
const assertCopied = async (source: Items, target: Items) =>
  assert.deepEqual(await bytesOf(target), await bytesOf(source));
const lastLine = (report: Parameters<typeof summaryOf>[0]) => summaryOf(report, {}).at(-1)!;

for (let seed = 1; seed <= SEEDS; seed++) {
  test(`seed ${seed}: exactly the damage is found, and a repair leaves none`, async (t) => {
    const random = new Random(seed);
    // On Cosmos DB the ranges are even steps, so that every hundredth document lies on a bound.
    const count = 401;
    const make = (i: number) => ({ tenant: `t${i % 7}`, deep: { blobs: [new Binary(Buffer.alloc(40, i))] } });
    const { source, target, job } = await scene(t, numbered(count, make));
    const sharded = seed % 2 === 0;
    const settings = job({ ranges: 4, ...(sharded && { shardKey: 'tenant', throughput: 10_000 }) });
    const app = await verifyingApp(t, sharded ? cosmos : servers);
    const copied = await app.run(settings);
    assert.deepEqual(figures(copied), { compared: count, missing: 0, different: 0, extra: 0 });
    assert.equal(lastLine(copied), 'Verified 401 records: every record is there, and identical.');

    const expected: string[] = [];
    const keyOf = (_id: number, i = _id) =>
      JSON.stringify({ _id, ...(sharded && { tenant: make(i).tenant }) });
    const victims = [0, 99, 100, 200, 300, 400, ...Array.from({ length: 12 }, () => random.below(count))];
    for (const _id of new Set(victims)) {
      const blob = Buffer.alloc(40, _id);
      blob[random.below(40)]! ^= 1 << random.below(8);
      const damages = [
        [`different ${keyOf(_id)} deep.blobs.0`, { 'deep.blobs.0': new Binary(blob) }],
        [`different ${keyOf(_id)} n`, { n: random.below(2) ? new Double(_id) : Long.fromInt(_id) }],
        [`missing ${keyOf(_id)}`, 'delete'],
        [`extra ${keyOf(_id - 0.5, _id)}`, 'add'],
      ] as const;
      const [finding, damage] = damages[random.below(4)]!;
      if (damage === 'delete') await target.deleteOne({ _id });
      else if (damage === 'add') await target.insertOne({ _id: _id - 0.5, ...make(_id) });
      else await target.updateOne({ _id }, { $set: damage });
      expected.push(finding);
    }
    const damaged = await app.verify(settings);
    assert.deepEqual(await app.found(), expected.sort());
    const counted = (kind: string) => expected.filter((line) => line.startsWith(kind)).length;
    const [missing, different, extra] = ['missing', 'different', 'extra'].map(counted) as [
      number,
      number,
      number,
    ];
    assert.deepEqual(figures(damaged), { compared: count, missing, different, extra });
    assert.equal(exitCodeOf(damaged), 3);

    const careful = await app.repair();
    assert.deepEqual(figures(careful), { compared: count, missing: 0, different: 0, extra });
    assert.equal(await target.countDocuments(), count + extra);
    const repaired = await app.repair({ deleteExtra: true });
    assert.deepEqual([careful.repair?.rewritten, repaired.repair?.deleted], [missing + different, extra]);
    assert.equal(exitCodeOf(repaired), 0);
    await assertCopied(source, target);
    assert.equal((await app.verify(settings)).verification?.identical, true);
    const items = await app.store.list(`m:${copied.id}`, { prefix: 'item:' });
    assert.deepEqual(items, [], 'superseded differences are deleted');
  });
}

test('against an absent or empty target every record is missing, and a repair has no cap', async (t) => {
  const count = 12_000;
  const { db, source, target, job } = await scene(t, numbered(count));
  const app = await verifyingApp(t, servers);
  const absent = await app.verify(job());
  assert.deepEqual(figures(absent), { compared: count, missing: count, different: 0, extra: 0 });
  assert.match(absent.verification!.schema[0]!.message, /has no collection/);
  assert.deepEqual(await to.db(db).listCollections().toArray(), [], 'a verification writes nothing');
  assert.match(summaryOf(absent, {}).join('\n'), /Listed are 10 of 12,000/);
  assert.equal(exitCodeOf(await app.repair()), 0);
  await assertCopied(source, target);

  await target.deleteMany({});
  const empty = await app.verify(job());
  assert.deepEqual([empty.verification?.missing, exitCodeOf(empty)], [count, 3]);
});

test('an absent target is no pass for an empty source either', async (t) => {
  const { source, job } = await scene(t, numbered(1));
  await source.deleteMany({});
  assert.equal(exitCodeOf(await (await verifyingApp(t, servers)).verify(job())), 3);
});

test('field order is a note; a key of another type is one extra and one missing', async (t) => {
  const { source, target, job } = await scene(
    t,
    numbered(2, () => ({ a: { x: 1, y: 2 } })),
  );
  await target.insertMany([
    { _id: 0, a: { y: 2, x: 1 }, n: 0 },
    { _id: Long.fromInt(1), n: 1, a: { x: 1, y: 2 } },
  ]);
  const app = await verifyingApp(t, servers);
  const report = await app.verify(job());
  assert.equal(report.verification?.reordered, 1);
  assert.deepEqual(await app.found(), ['extra {"_id":{"$numberLong":"1"}}', 'missing {"_id":1}']);
  assert.equal((await app.repair()).repair?.failed, 1);
  assert.equal(exitCodeOf(await app.repair({ deleteExtra: true })), 0);
  assert.equal((await bytesOf(target))[1], (await bytesOf(source))[1]);
});

test('sample, count and off say what they prove, and never identical', async (t) => {
  const { target, job } = await scene(t, numbered(6000));
  const app = await verifyingApp(t, servers);
  const off = await app.run(job({}, { verify: 'off' }));
  assert.match(lastLine(off), /^Nothing was verified/);
  await assert.rejects(app.repair(), /no finished verification/);
  for (const verify of ['sample', 'count']) {
    const report = await app.verify(job({}, { verify }));
    assert.deepEqual([exitCodeOf(report), report.verification?.identical], [0, false]);
    assert.doesNotMatch(summaryOf(report, {}).join('\n'), /identical/);
    assert.match(
      lastLine(report),
      verify === 'count' ? /Counted 6,000/ : /sample of [23],\d{3} of 6,000.*0\.1\d? %/,
    );
  }
  await target.updateMany({ _id: { $gte: 5900 } }, { $inc: { n: 1 } });
  await target.deleteOne({ _id: 7 });
  await target.insertOne({ _id: 'stray' });
  const sample = await app.verify(job({}, { verify: 'sample' }));
  assert.ok(sample.verification!.different > 10 && sample.verification!.different < 90);
  await app.verify(job({}, { verify: 'count' }));
  assert.deepEqual(await app.found(), ['extra {"_id":"stray"}', 'missing {"_id":7}']);
});

test('records outside the filter, or from another dataset, are neither extras nor overwritten', async (t) => {
  const { db, target } = await scene(
    t,
    numbered(10, (i) => ({ open: i < 5 })),
  );
  await from
    .db(db)
    .collection<Item>('more')
    .insertMany([{ _id: 20, open: true }, { _id: 21 }]);
  const filter = { open: true };
  const job = {
    datasets: ['items', 'more'].map((name) => ({ from: `${db}.${name}`, to: `${db}.items`, filter })),
  };
  const app = await verifyingApp(t, servers);
  assert.equal((await app.run(job)).verification?.identical, true);
  await target.insertMany([
    { _id: 7, open: false },
    { _id: 30, open: false },
    { _id: 31, open: true },
  ]);
  await from.db(db).collection<Item>('more').insertOne({ _id: 1, open: true, mine: true });
  await app.verify(job);
  assert.deepEqual(await app.found(), ['extra {"_id":31}', 'missing {"_id":1}']);
  const { verification } = await app.repair({ deleteExtra: true });
  assert.match(verification!.differences[0]!.reason!, /taken by a record of .*items/);
  assert.deepEqual(await target.distinct('_id'), [0, 1, 2, 3, 4, 7, 20, 30]);
  assert.deepEqual(await target.findOne({ _id: 1 }), { _id: 1, n: 1, open: true });
});

test('a repair leaves alone what changed since, keeps what it destroys, and refuses after a cutover', async (t) => {
  const { target, job } = await scene(t, numbered(6));
  const app = await verifyingApp(t, servers);
  const { id } = await app.run(job());
  await target.updateMany({ _id: { $in: [0, 1] } }, { $set: { n: 'wrong' } });
  await target.deleteOne({ _id: 2 });
  await target.insertMany([{ _id: 8 }, { _id: 9 }]);
  await app.verify(job());
  await target.updateMany({ _id: { $in: [1, 9] } }, { $set: { live: true } });
  await target.insertOne({ _id: 2, live: true });

  const head = (await app.store.get<object>('migrations', id))!;
  await app.store.put('migrations', [{ key: id, value: { ...head.value, cutoverAt: Date.now() } }]);
  await assert.rejects(app.repair(), /cut over.*--force/);
  for (const rewritten of [1, 0]) {
    const { repair } = await app.repair({ deleteExtra: true, force: true });
    assert.deepEqual([repair?.rewritten, repair?.changed], [rewritten, 3]);
    assert.deepEqual(await target.distinct('_id', { live: true }), [1, 2, 9]);
  }
  assert.deepEqual(await target.find({ _id: { $in: [0, 8] } }).toArray(), [{ _id: 0, n: 0 }]);
  const { items } = await app.operations.kept(id, { limit: 10 });
  const kept = items.map(({ action, record }) => [
    action,
    BSON.deserialize(Buffer.from((record as Document).bson, 'base64')),
  ]);
  assert.deepEqual(kept.sort(), [
    ['deleted', { _id: 8 }],
    ['overwritten', { _id: 0, n: 'wrong' }],
  ]);
});

test('a document past its TTL on one side only is expired, not missing or extra', async (t) => {
  const { db, source, target, job } = await scene(t, [{ _id: 0, at: new Date() }]);
  const [old, fresh] = [new Date(Date.now() - 7_200_000), new Date()];
  await source.createIndex({ at: 1 }, { expireAfterSeconds: 3600, partialFilterExpression: { fades: true } });
  await to.db(db).createCollection('items');
  await target.insertMany([
    { _id: 1, at: old, fades: true },
    { _id: 2, at: fresh, fades: true },
    { _id: 3, at: old },
  ]);
  const app = await verifyingApp(t, servers);
  const report = await app.verify(job());
  assert.equal(report.verification?.expired, 1);
  assert.deepEqual(await app.found(), ['extra {"_id":2}', 'extra {"_id":3}', 'missing {"_id":0}']);
});

test('a reject is missing with its reason, until a replay or a repair brings it over', async (t) => {
  const documents = numbered(20, (i) => (i < 3 ? {} : { tenant: 't' }));
  const { source, target, job } = await scene(t, documents);
  const app = await verifyingApp(t, cosmos);
  const first = await app.run(job({ shardKey: 'tenant', throughput: 10_000 }));
  assert.deepEqual(figures(first), { compared: 20, missing: 3, different: 0, extra: 0 });
  assert.match(first.verification!.differences[0]!.reason!, /shard key tenant is missing/);

  await source.updateOne({ _id: 0 }, { $set: { tenant: 'a' } });
  await source.deleteOne({ _id: 1 });
  const replayed = await app.replay();
  assert.deepEqual(
    { ...replayed.totals, ru: 0 },
    { read: 19, written: 18, alreadyPresent: 0, rejected: 1, ru: 0 },
  );
  assert.deepEqual(figures(replayed), { compared: 19, missing: 1, different: 0, extra: 0 });
  assert.deepEqual(
    (await app.rejects()).map(({ key }) => key),
    ['{"_id":2}'],
  );
  assert.equal(exitCodeOf(replayed), 3);

  await source.updateOne({ _id: 2 }, { $set: { tenant: 'b' } });
  const repaired = await app.repair();
  assert.deepEqual([repaired.totals.written, await app.rejects(), exitCodeOf(repaired)], [19, [], 0]);
  await assertCopied(source, target);
});

test('a verification that is cut short is no pass, and goes on when resumed', async (t) => {
  const { target, job } = await scene(t, numbered(3000));
  const app = await verifyingApp(t, servers);
  await app.run(job());
  await target.deleteOne({ _id: 2990 });
  await target.updateOne({ _id: 3 }, { $inc: { n: 1 } });
  await app.operations.verify(testJob(job({}, { maxRecordsPerSecond: 100 })));
  await until(
    'it has found something',
    async () => (await app.operations.report('test')).verification?.different,
  );
  await app.operations.pause('test');
  const paused = await app.settled();
  assert.deepEqual(
    [paused.verification?.complete, paused.verification?.clean, exitCodeOf(paused)],
    [false, false, 1],
  );
  assert.match(lastLine(paused), /proves nothing/);
  await assert.rejects(app.repair(), /no finished verification/);
  assert.deepEqual(figures(await app.verify(job())), { compared: 3000, missing: 1, different: 1, extra: 0 });
});

test('a job with other datasets gets a migration of its own, and a new collection is not overlooked', async (t) => {
  const { db, job } = await scene(t, numbered(3));
  const app = await verifyingApp(t, servers);
  const everything = { datasets: [{ from: `${db}.*` }] };
  await app.run(everything);
  await from.db(db).collection('later').insertOne({});
  const again = await app.verify(everything);
  assert.deepEqual(
    [again.id, again.verification?.schema[0]?.dataset, exitCodeOf(again)],
    ['test-1', `${db}.later`, 3],
  );
  const narrower = await app.verify(job());
  assert.deepEqual([narrower.id, exitCodeOf(narrower)], ['test-2', 0]);
});

test('an index that the target lacks is listed, and is no record', async (t) => {
  const { source, target, job } = await scene(t, numbered(3));
  await source.createIndex({ n: -1 });
  const app = await verifyingApp(t, servers);
  assert.equal((await app.run(job())).verification?.identical, true);
  await target.dropIndex('n_-1');
  const report = await app.verify(job());
  assert.deepEqual(figures(report), { compared: 3, missing: 0, different: 0, extra: 0 });
  assert.match(report.verification!.schema[0]!.message, /lacks the index n_-1/);
  assert.equal(exitCodeOf(report), 3);
});

test('a reshaped copy is judged and repaired by the same rules', async (t) => {
  const { target, job } = await scene(
    t,
    numbered(3, (i) => ({ closed: i === 2 })),
  );
  const reshaped = job({
    filter: { closed: { $ne: true } },
    reshape: { drop: ['closed'], rename: { n: 'm' } },
  });
  const app = await verifyingApp(t, servers);
  assert.equal((await app.run(reshaped)).verification?.identical, true);
  await target.updateOne({ _id: 1 }, { $rename: { m: 'n' } });
  await target.insertOne({ _id: 2, m: 2 });
  await app.verify(reshaped);
  assert.deepEqual(await app.found(), ['different {"_id":1} m n']);
  await app.repair({ deleteExtra: true });
  assert.deepEqual(
    await target.find().toArray(),
    [0, 1, 2].map((i) => ({ _id: i, m: i })),
  );
});

test('a correct copy costs one reading of the target, and a suspect is read again', async (t) => {
  const { target, job } = await scene(
    t,
    numbered(500, () => ({ padding: 'x'.repeat(2000) })),
  );
  const settings = job({ throughput: 10_000 });
  const app = await verifyingApp(t, cosmos);
  await app.run({ ...settings, verify: 'off' });
  simulator.resetStats();
  assert.equal((await app.verify(settings)).verification?.identical, true);
  const { readRu } = simulator.stats();
  assert.ok(readRu > 990 && readRu < 1.2 * 990, `${readRu} RU for 990 KB`);

  await target.updateOne({ _id: 5 }, { $set: { n: -1 } });
  let healed = 0;
  t.after(() => simulator.intercept(undefined));
  simulator.intercept(async ({ command, body }) => {
    if (command === 'find' && BSON.deserialize(body).filter._id?.$in?.includes(5))
      healed += (await target.updateOne({ _id: 5 }, { $set: { n: 5 } })).modifiedCount;
    return undefined;
  });
  assert.deepEqual([(await app.verify(settings)).verification?.identical, healed], [true, 1]);
});

test('the command line verifies, exports, and repairs a conflict', async (t) => {
  const { db, source, target } = await scene(t, [{ _id: 1, '=sum': 1 }, { _id: 2 }]);
  await target.insertOne({ _id: 1, '=sum': 2 });
  const state = ['--state', tempFolder()];
  const ends = ['--from', servers.source, '--to', servers.target];
  const run = await cli(['run', ...ends, '--include', `${db}.items`, ...state, '--json']);
  assert.equal(run.code, 3, run.all);
  const { id } = run.json();
  const [csv, jsonl] = await Promise.all([
    cli(['differences', id, ...state, '--format', 'csv']),
    cli(['rejects', id, ...state, '--format', 'jsonl']),
  ]);
  assert.match(csv.stdout, /^dataset,key,kind,fields,reason\n.*,"\{""_id"":1\}",different,'=sum,Rejected: /);
  assert.equal(jsonl.json().code, 'conflict');
  const repair = await cli(['repair', id, ...ends, ...state]);
  assert.equal(repair.code, 0, repair.all);
  assert.match(repair.stdout, /every record is there, and identical\.\n$/);
  await assertCopied(source, target);
  const kept = await cli(['differences', id, '--kept', ...state, '--json']);
  assert.deepEqual(kept.json()[0].record.document['=sum'], { $numberInt: '2' });
});
