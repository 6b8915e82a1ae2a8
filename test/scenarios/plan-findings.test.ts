import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { BSON } from 'mongodb';
import { parse } from 'yaml';
import { parseJob } from '../../shared/job/parse-job.js';
import { migrate } from '../support/app.js';
import { cli, tempFolder } from '../support/cli.js';
import { type MongoBench, numbered, openMongoBench } from '../support/mongo-judge.js';
import { foundIn, messageOf, planOf, send } from '../support/plan.js';

let bench: MongoBench;
before(async () => (bench = await openMongoBench()));
after(() => bench.close());

test('a plan sends nothing but reads to either side, whatever the job asks for', async () => {
  const { db, uris, simulator } = await bench.scene({ old: numbered(50), fresh: numbered(50), empty: [] });
  await bench.source.db(db).collection('old').createIndex({ text: 1 }, { unique: true });
  await send(uris.target, db, { createIndexes: 'old', indexes: [{ key: { a: 1 }, name: 'a' }] });
  const sent = new Set<string>();
  simulator.intercept(({ command }) => void sent.add(command));
  await bench.source.db(db).command({ profile: 2 });
  const plan = await planOf(uris, {
    datasets: [{ from: `${db}.*` }],
    boost: { ruPerSecond: 5000 },
    indexes: 'suspend',
  });
  await bench.source.db(db).command({ profile: 0 });
  for (const { command } of await bench.source.db(db).collection('system.profile').find().toArray()) {
    sent.add(Object.keys(command)[0]);
    assert.doesNotMatch(JSON.stringify(command), /\$out|\$merge/);
  }
  const reads = /^(find|aggregate|collStats|list\w+|Get\w+|getLastRequestStatistics|endSessions|profile)$/;
  assert.deepEqual(
    [...sent].filter((command) => !reads.test(command)),
    [],
  );
  assert.ok(sent.has('aggregate') && sent.has('GetCollection'), 'both sides were watched');
  assert.equal((await bench.target.db(db).listCollections().toArray()).length, 1);
  assert.deepEqual(
    plan.datasets.map(({ records }) => records),
    [0, 50, 50],
  );
});

test('awkward collections, documents and indexes each get a finding with evidence', async () => {
  const { db, uris } = await bench.scene({
    big: [{ _id: 1 }, { _id: 2, text: 'x'.repeat(3 << 20) }, { _id: 3, s: new BSON.BSONSymbol('s') }],
    keyed: numbered(100, (n) => (n === 0 ? {} : { tenant: n === 1 ? [1] : n < 70 ? 'acme' : `t${n}` })),
    keyless: numbered(5),
    indexed: numbered(5, () => ({ ttl: 60, at: new Date() })),
    doomed: numbered(5, () => ({ ttl: 60 })),
  });
  const source = bench.source.db(db);
  await source.createCollection('view', { viewOn: 'big', pipeline: [] });
  await source.createCollection('series', { timeseries: { timeField: 'at' } });
  await source.createCollection('capped', { capped: true, size: 4096, validator: { a: 1 } });
  await source.collection('keyed').createIndex({ text: 1 }, { unique: true });
  await source
    .collection('indexed')
    .createIndexes([{ key: { text: 'text' } }, { key: { at: 1 }, expireAfterSeconds: 9999 }]);
  await send(uris.target, db, {
    createIndexes: 'doomed',
    indexes: [{ key: { _ts: 1 }, name: 'ts', expireAfterSeconds: 9999 }],
  });
  const sharded = ['keyed', 'keyless'].map((name) => ({ from: `${db}.${name}`, shardKey: 'tenant' }));
  const plan = await planOf(uris, { datasets: [{ from: `${db}.*` }, ...sharded] });
  const expected = {
    big: ['warning too-large', 'warning unsupported-type'],
    keyed: [
      'blocker unique-index-omits-shard-key',
      'warning shard-key-array',
      'warning shard-key-missing',
      'warning shard-key-skew',
    ],
    keyless: ['blocker shard-key-missing'],
    indexed: ['warning ttl-field', 'warning ttl-index', 'warning unsupported-index'],
    doomed: ['blocker ttl-field', 'warning target-ttl-index', 'warning ttl-clock-restarts'],
    view: ['warning view'],
    series: ['warning time-series'],
    capped: ['warning capped', 'warning validator'],
  };
  assert.deepEqual(
    Object.fromEntries(Object.keys(expected).map((name) => [name, foundIn(plan, name)])),
    expected,
  );
  assert.match(messageOf(plan, 'too-large'), /1 of 3 documents, such as \{"_id":2\}/);
  assert.match(messageOf(plan, 'shard-key-skew'), /68 % .* "acme"/);
  assert.equal(plan.blocked, true);
});

test('a blocker stops a run before any write, unless it is accepted', async () => {
  const { db, uris, assertCopied } = await bench.scene({ items: numbered(20, (n) => ({ tenant: n })) });
  await bench.source.db(db).collection('items').createIndex({ text: 1 }, { unique: true });
  const job = { datasets: [{ from: `${db}.items`, shardKey: 'tenant' }] };
  const { report } = await migrate(uris, job);
  assert.equal(report.error?.refused, true);
  assert.deepEqual(await bench.target.db(db).listCollections().toArray(), []);
  const accepted = await migrate(uris, { ...job, accept: ['unique-index-omits-shard-key'] });
  await assertCopied('items');
  assert.match(accepted.report.nextSteps!.join('\n'), new RegExp(`indexes that ${db}.items did not get`));
});

test('shard keys are ranked by spread, presence and indexes, and the hottest values are named', async () => {
  const fields = (n: number) => ({
    customer: n % 300,
    country: n % 10 ? 'US' : `C${n % 70}`,
    tags: [n],
    ...(n % 2 && { coupon: n }),
  });
  const { db, uris } = await bench.scene({ orders: numbered(900, fields) });
  await bench.source
    .db(db)
    .collection('orders')
    .createIndexes([{ key: { customer: 1 } }, { key: { country: 1 } }]);
  const [orders] = (await planOf(uris, { datasets: [{ from: `${db}.*` }] })).datasets;
  assert.deepEqual(
    orders.shardKeyCandidates.map(({ field }) => field),
    ['customer', '_id', 'text', 'country'],
  );
  assert.deepEqual(orders.shardKeyCandidates[3].hottest[0], { value: 'US', share: 0.9 });
  assert.equal(orders.shardKey, undefined);
});

test("the estimated RU of mixed sizes under a unique index are within 15 % of the simulator's charges", async () => {
  const { db, uris, simulator } = await bench.scene({
    items: numbered(3000, (n) => ({ pad: 'x'.repeat(n % 4 ? 100 : 4000) })),
  });
  await bench.source.db(db).collection('items').createIndex({ text: 1 }, { unique: true });
  const { report } = await migrate(uris, {
    datasets: [{ from: `${db}.*`, throughput: 10_000 }],
    verify: 'off',
  });
  const { ru, seconds } = report.estimate!;
  assert.ok(
    Math.abs(ru / simulator.stats().writeRu - 1) < 0.15,
    `${ru} against ${simulator.stats().writeRu}`,
  );
  assert.equal(seconds, Math.ceil(ru / 10_000));
  assert.equal(report.costs!.monthlyUsd, 584);
  assert.equal(report.spent!.ru, report.totals.ru);
});

test('a source that hides its statistics, and a target that tells no throughput, still give numbers', async () => {
  const { db, uris, simulator } = await bench.scene({}, { serverless: true });
  await bench.target.db(db).collection('items').insertMany(numbered(200));
  await send(uris.target, db, { create: 'copy' });
  simulator.intercept(({ command }) =>
    command === 'collStats' ? { kind: 'refuse', code: 13, message: 'not authorized' } : undefined,
  );
  const plan = await planOf(
    { ...uris, source: uris.target },
    { datasets: [{ from: `${db}.items`, to: `${db}.copy` }] },
  );
  assert.deepEqual(foundIn(plan, 'items'), ['note no-statistics']);
  assert.equal(plan.estimate.records, 200);
  assert.ok(Object.values(plan.estimate).every((figure) => figure > 0 && Number.isFinite(figure)));
  assert.match(plan.costs.assumptions.join(), /5,000 RU\/s are assumed/);
});

test('500 collections take a few requests each, and meet the limits of an account', async () => {
  const { db, uris, simulator } = await bench.scene({ items: numbered(3) });
  const datasets = Array.from({ length: 500 }, (_, n) => ({ from: `${db}.items`, to: `${db}.copy${n}` }));
  await bench.source.db(db).command({ profile: 2 });
  const plan = await planOf(uris, { datasets, databaseThroughput: 1000 });
  await bench.source.db(db).command({ profile: 0 });
  assert.equal(plan.estimate.records, 1500);
  assert.deepEqual(
    foundIn(plan).filter((found) => !found.startsWith('note')),
    ['blocker shared-throughput-limit', 'warning account-limit'],
  );
  assert.ok(Object.values(simulator.stats().commands).every((count) => count < 5));
  const recent = await bench.source.db(db).collection('system.profile').find().toArray();
  const samples = recent.filter(({ command }) => command.aggregate).length;
  assert.ok(
    samples > 0 && recent.length < 4 * samples,
    `${recent.length} requests for ${samples} collections`,
  );
});

test('plan --out writes a job that gives the same plan, holds no connection string, and overwrites nothing', async () => {
  const { db, flags, uris } = await bench.scene({ items: numbered(30, () => ({ 'odd\nboost: 1': 1 })) });
  await bench.source.db(db).collection('items').createIndex({ 'odd\nboost: 1': 'text' });
  const out = join(tempFolder(), 'job.yaml');
  const first = await cli([
    'plan',
    ...flags,
    '--name',
    'my_shop',
    '--throughput',
    '1000',
    '--vcores',
    '24',
    '--out',
    out,
    '--json',
  ]);
  assert.equal(first.code, 0, first.all);
  const { application, ...plan } = first.json();
  assert.equal(application.ruPerSecond, 8000);
  const text = readFileSync(out, 'utf8');
  assert.doesNotMatch(text, /mongodb:\/\/|127\.0\.0\.1/);
  assert.deepEqual(parseJob(parse(text)).datasets, [{ from: `${db}.*`, throughput: 1000 }]);
  const secrets = {
    RANGEFERRY_SECRET_MY_SHOP_SOURCE: uris.source,
    RANGEFERRY_SECRET_MY_SHOP_TARGET: uris.target,
  };
  const mine = join(tempFolder(), 'mine.yaml');
  writeFileSync(mine, 'mine');
  const [second, blocked, refused] = await Promise.all([
    cli(['plan', out, '--json'], secrets),
    cli(['plan', ...flags, '--shard-key', 'absent']),
    cli(['plan', ...flags, '--out', mine]),
  ]);
  assert.deepEqual(second.json(), plan);
  assert.equal(blocked.code, 2);
  assert.match(blocked.stdout, /^blocker \[shard-key-missing\]/m);
  assert.deepEqual([refused.code, readFileSync(mine, 'utf8')], [2, 'mine']);
});
