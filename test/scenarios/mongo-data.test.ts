// Awkward data and selections, from a real mongod through the simulator.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import {
  Binary,
  BSON,
  Code,
  Decimal128,
  Double,
  Int32,
  Long,
  MaxKey,
  MinKey,
  ObjectId,
  Timestamp,
} from 'mongodb';
import { Sequence } from '../../shared/mongo/driver-hooks.js';
import { migrate, type TestJob } from '../support/app.js';
import { assertLedger, bytesOf, type MongoBench, numbered, openMongoBench } from '../support/mongo-judge.js';

let bench: MongoBench;
before(async () => (bench = await openMongoBench()));
after(() => bench.close());

const copy = (uris: { source: string; target: string }, job: TestJob) =>
  migrate(uris, { verify: 'off', databaseThroughput: 1_000_000, ...job });

/** A document from hex fields, for values that the driver cannot encode. */
function handMade(...fields: string[]) {
  const bytes = Buffer.from(`00000000${fields.join('').replaceAll(' ', '')}00`, 'hex');
  bytes.writeInt32LE(bytes.length);
  return bytes;
}

async function insertBytes(db: string, collection: string, documents: Buffer[]) {
  const reply = await bench.source.db(db).command({ insert: collection, documents: new Sequence(documents) });
  assert.equal(reply.n, documents.length);
}

const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));
const MIXED_IDS = [
  ...[
    new MinKey(),
    null,
    NaN,
    -Infinity,
    Infinity,
    true,
    false,
    new MaxKey(),
    new Code('f'),
    new Code('g', { a: 1 }),
  ],
  ...times(
    40,
    (i) =>
      [new Int32(i), Long.fromBigInt(2n ** 60n + BigInt(i)), new Double(i + 0.5), new Decimal128(`${i}.25`)][
        i % 4
      ],
  ),
  ...times(20, (i) => (i % 5 === 0 ? new BSON.BSONSymbol(`k${i}`) : `k${i}`)),
  ...times(
    20,
    (i) =>
      new Map<string, unknown>([
        ['b', i % 3],
        ['2', i],
        ['1', 'x'],
      ]),
  ),
  ...times(20, (i) => new Binary(Buffer.alloc(16, i), i % 2 === 0 ? 3 : 4)),
  ...times(20, () => new ObjectId()),
  ...times(10, (i) => new Date(i * 1e9 - 5e9)),
  ...times(10, (i) => new Timestamp({ t: i + 1, i: 1 })),
];
const FAR_DATES = ['0000000000000080', '0100000000000080', 'feffffffffffff7f', 'ffffffffffffff7f'];

for (const ranges of [1, 7, 120]) {
  test(`_ids of every type arrive once, in ${ranges} ranges`, async () => {
    const { db, uris, assertCopied } = await bench.scene({
      mixed: MIXED_IDS.map((_id) => ({ _id, pad: 'x'.repeat(20_000) })),
    });
    await insertBytes(
      db,
      'mixed',
      FAR_DATES.map((date) => handMade('09 5f696400', date)),
    );
    const { report } = await copy(uris, { datasets: [{ from: `${db}.mixed`, ranges }] });
    const count = MIXED_IDS.length + FAR_DATES.length;
    assertLedger(report, { read: count, written: count });
    await assertCopied('mixed');
  });
}

test('values that decoding would damage keep their bytes', async () => {
  const { db, uris, assertCopied } = await bench.scene({
    odd: [{ _id: null, int: new Int32(1), long: Long.ONE, double: new Double(1) }],
  });
  const values = [
    '09 6100 0000000000000080', // the earliest date
    '05 6100 02000000 03 abcd  05 6200 02000000 04 abcd', // binary subtypes 3 and 4
    '02 6100 03000000 ff fe 00', // not UTF-8
    '10 6200 01000000  10 3200 02000000  10 3100 03000000  10 6200 04000000', // b, 2, 1 and b again
    '0b 6100 612f2b2b00 697800', // a pattern that JavaScript cannot compile
    '06 6100  0e 6200 02000000 7800  01 6300 0000000000000080', // undefined, a symbol, -0
  ];
  await insertBytes(
    db,
    'odd',
    values.map((fields, index) => handMade(`10 5f696400 0${index}000000`, fields)),
  );
  assertLedger((await copy(uris, { datasets: [{ from: `${db}.odd` }] })).report, { written: 7 });
  await assertCopied('odd');
  assertLedger((await copy(uris, { datasets: [{ from: `${db}.odd` }] })).report, { alreadyPresent: 7 });
});

test("strings are split and resumed in the collection's own collation", async () => {
  const { db, uris, assertCopied } = await bench.scene({});
  const names = await bench.source
    .db(db)
    .createCollection('names', { collation: { locale: 'de', strength: 2, numericOrdering: true } });
  await names.insertMany(times(600, (i) => ({ _id: `${'aBäZz'[i % 5]}${i}` as never })));
  assertLedger((await copy(uris, { datasets: [{ from: `${db}.names`, ranges: 9 }] })).report, {
    read: 600,
    written: 600,
  });
  await assertCopied('names');
});

test('with splitBy, documents that lack the field, or hold another type or an array, arrive once', async () => {
  const odd = [
    {},
    { a: null },
    { a: { n: null } },
    { a: { n: 'text' } },
    { a: { n: [1, 900] } },
    { a: [{ n: 1 }, { n: 900 }] },
    { a: { n: NaN } },
    { a: { n: [] } },
  ];
  const documents = numbered(2000, (i) =>
    i % 10 === 0 ? odd[(i / 10) % odd.length] : { a: { n: i % 3 === 0 ? 500 : i % 997 } },
  );
  const { db, uris, assertCopied } = await bench.scene({ events: documents });
  const job = { datasets: [{ from: `${db}.events`, splitBy: 'a.n', ranges: 8 }] };
  assert.match((await copy(uris, job)).report.error!.message, /splitBy: no .* index .* starts with a\.n/);
  await bench.source.db(db).collection('events').createIndex({ 'a.n': 1 }, { sparse: true });
  const { report, logs } = await copy(uris, job);
  assertLedger(report, { read: 2000, written: 2000 });
  assert.ok(logs.filter((line) => line.includes('range.done')).length > 4);
  await assertCopied('events');
});

test('wildcards, excludes, renames and filters select what they say, and nothing is created by an insert', async () => {
  const orders = numbered(100, (i) => ({ placed: new Date(2025, 0, i), customer: i % 7 }));
  const scene = await bench.scene({ orders, 'log.2025': numbered(5), tmp_x: numbered(5), empty: [] });
  const { db, uris, simulator } = scene;
  const since = new Date(2025, 1, 1);
  const { report } = await copy(uris, {
    datasets: [
      { from: `${db}.*`, to: `${db}.old_*` },
      {
        from: `${db}.orders`,
        shardKey: 'customer',
        throughput: { autoscaleMax: 4000 },
        filter: { placed: { $gte: { $date: since.toISOString() } } },
      },
    ],
    exclude: [`${db}.tmp_*`],
    databaseThroughput: undefined,
  });
  assertLedger(report, { read: 73, written: 73 });
  const created = await bench.target.db(db).listCollections().toArray();
  assert.deepEqual(created.map(({ name }) => name).sort(), ['old_empty', 'old_log.2025', 'orders']);
  await scene.assertCopied('orders', { placed: { $gte: since } });
  await scene.assertCopied('log.2025', {}, 'old_log.2025');
  assert.deepEqual(
    [simulator.throughputOf(db, 'orders'), simulator.throughputOf(db, 'old_empty')],
    [4000, 400],
  );
  assert.deepEqual(simulator.stats().implicitCreations, []);
});

test('a view is left out with a finding; a time series and a capped collection are copied', async () => {
  const { db, uris, assertCopied } = await bench.scene({ plain: numbered(3) });
  const source = bench.source.db(db);
  await source.createCollection('seen', { viewOn: 'plain', pipeline: [] });
  await (
    await source.createCollection('series', { timeseries: { timeField: 'at' } })
  ).insertOne({ at: new Date() });
  await (await source.createCollection('ring', { capped: true, size: 4096 })).insertMany(numbered(4));
  const { report } = await copy(uris, { datasets: [{ from: `${db}.*` }] });
  assertLedger(report, { read: 8, written: 8 });
  for (const name of ['seen', 'series', 'ring'])
    assert.ok(
      report.findings.some(({ dataset }) => dataset === `${db}.${name}`),
      name,
    );
  await assertCopied('ring');
});

test('a 3 MB document between two small ones is one reject that names its key and size', async () => {
  const { db, uris, assertCopied } = await bench.scene(
    { files: numbered(3, (i) => (i === 1 ? { data: 'x'.repeat(3 * 2 ** 20) } : {})) },
    { metered: true },
  );
  const { report, rejects } = await copy(uris, {
    datasets: [{ from: `${db}.files` }],
    databaseThroughput: undefined,
  });
  assertLedger(report, { written: 2, rejected: 1 });
  assert.deepEqual(
    rejects.map(({ key, code }) => [key, code]),
    [['{"_id":1}', 'too-large']],
  );
  assert.match(rejects[0].reason, /3\.0 MB/);
  await assertCopied('files', { _id: { $ne: 1 } });
});

test('a target sharded on another field can be copied into twice; an absent or array key is a reject', async () => {
  const documents = numbered(50, (i) =>
    i === 3 ? {} : i === 4 ? { to: [{ city: 'a' }] } : { to: { city: `c${i % 5}` } },
  );
  const { db, uris, assertCopied } = await bench.scene({ parcels: documents });
  const first = await copy(uris, { datasets: [{ from: `${db}.parcels`, shardKey: 'to.city' }] });
  assertLedger(first.report, { written: 48, rejected: 2 });
  const second = await copy(uris, { datasets: [{ from: `${db}.parcels` }] });
  assertLedger(second.report, { alreadyPresent: 48, rejected: 2 });
  assert.deepEqual(second.rejects.map(({ key, code }) => [key, code]).sort(), [
    ['{"_id":3}', 'shard-key-missing'],
    ['{"_id":4}', 'shard-key-array'],
  ]);
  await assertCopied('parcels', { _id: { $nin: [3, 4] } });
});

test('one _id under two shard key values: the second is a reject, and replaces nothing', async () => {
  const { db, uris } = await bench.scene({
    east: [{ _id: 1, region: 'east' }],
    west: [{ _id: 1, region: 'west' }],
  });
  const { report, rejects } = await copy(uris, {
    datasets: [{ from: `${db}.*`, to: `${db}.all`, shardKey: 'region' }],
    onConflict: 'replace',
  });
  assertLedger(report, { read: 2, written: 1, rejected: 1 });
  assert.equal(rejects[0].code, 'duplicate-id');
});

test('a different document under the same key is left alone, unless the job says replace', async () => {
  const { db, uris, assertCopied } = await bench.scene({
    items: numbered(20, (i) => ({ shard: { $ne: i }, n: i })),
  });
  const datasets = [{ from: `${db}.items`, shardKey: 'n' }];
  await copy(uris, { datasets });
  await bench.target
    .db(db)
    .collection('items')
    .updateOne({ n: 5 }, { $set: { text: 'edited' } });
  const edited = await bytesOf(bench.target, db, 'items');
  const kept = await copy(uris, { datasets });
  assertLedger(kept.report, { alreadyPresent: 19, rejected: 1 });
  assert.deepEqual([kept.rejects[0].key, kept.rejects[0].code], ['{"_id":5,"n":5}', 'conflict']);
  assert.deepEqual(await bytesOf(bench.target, db, 'items'), edited);
  assertLedger((await copy(uris, { datasets, onConflict: 'replace' })).report, {
    alreadyPresent: 19,
    written: 1,
  });
  await assertCopied('items');
});

test("a clash in the target's unique index is told apart from a document that is already there", async () => {
  const { db, uris } = await bench.scene({ users: numbered(4, (i) => ({ login: Math.min(i, 2) })) });
  await bench.target.db(db).collection('users').createIndex({ login: 1 }, { unique: true });
  const { report, rejects } = await copy(uris, { datasets: [{ from: `${db}.users` }] });
  assertLedger(report, { written: 3, rejected: 1 });
  assert.equal(rejects[0].code, 'unique-index');
});

test('a target that is not Cosmos DB is written unpaced', async () => {
  const { db, assertCopied } = await bench.scene({ items: numbered(12_000) });
  const { report } = await copy(bench.servers, { datasets: [{ from: `${db}.items` }] });
  assertLedger(report, { written: 12_000, ru: 0 });
  await assertCopied('items');
});
