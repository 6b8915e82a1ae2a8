import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { BSON, type Document, type MongoClient } from 'mongodb';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { kind } from '../../shared/mongo/kind.js';
import { migrate } from '../support/app.js';
import { jobOf, open, readAll, tally } from '../support/database.js';
import { midway } from '../support/midway.js';
import { assertLedger, openMongoBench } from '../support/mongo-judge.js';
import { assertExit, assertProof, detailOf, provingApp } from '../support/proof.js';
import { figures, verifyingApp } from '../support/verifying.js';

const bench = await openMongoBench();
after(() => bench.close());

const START = Date.UTC(2025, 0, 1);
const FIFTY_YEARS = 50 * 365 * 86_400;
const at = (seconds: number) => new Date(START + seconds * 1000);
const readings = (count: number, gap = 60) =>
  Array.from({ length: count }, (_, n) => ({
    _id: n,
    value: n / 4,
    at: at(Math.floor(n / 3) * gap),
    sensor: { site: 'a', id: n % 3 },
  }));
/** What only a time series holds: no _id, one _id for two measurements, and the very same measurement again. */
const AWKWARD = [
  ...[1, 2, 3].map(() => ({ at: at(1), value: 1 })),
  ...[1, 2].map(() => ({ _id: 'same', at: at(2), value: 2 })),
  { _id: 0, at: new Date(-1e12), value: 3 },
];

async function scene(measurements: Document[], options: Document = {}) {
  const made = await bench.scene({});
  const [source, target] = [bench.source, bench.target].map((client) =>
    client.db(made.db).collection('series'),
  );
  const timeseries = { timeField: 'at', metaField: 'sensor', granularity: 'minutes' };
  await bench.source.db(made.db).createCollection('series', { timeseries, ...options });
  if (measurements.length > 0) await source.insertMany(measurements, { forceServerObjectId: true });
  /** With their types, and their fields in one order. */
  const contentOf = async (client: MongoClient) => {
    const all = await client.db(made.db).collection('series').find({}, { promoteValues: false }).toArray();
    return all
      .map((each) =>
        BSON.EJSON.stringify(
          Object.entries(each).sort(([a], [b]) => a.localeCompare(b)),
          { relaxed: false },
        ),
      )
      .sort();
  };
  const assertSame = async () =>
    assert.deepEqual(await contentOf(bench.target), await contentOf(bench.source));
  return { ...made, source, target, assertSame, datasets: [{ from: `${made.db}.series` }] };
}

async function accessTo(t: { after(close: () => unknown): void }, db: string) {
  const connection = await kind.connect({ ...bench.servers, job: jobOf(), entraToken: () => assert.fail() });
  t.after(() => connection.close());
  const { access } = await open(connection, `${db}.series`, `${db}.series`);
  await access.prepare();
  return access;
}

const severityOf = ({ findings }: { findings: { code: string; severity: string }[] }) =>
  findings.find(({ code }) => code === 'time-series')?.severity;

test('it stays a time series with all its measurements, and a second run doubles none', async () => {
  const { db, source, target, assertSame } = await scene([...readings(900), ...AWKWARD]);
  await source.createIndex({ value: 1 });
  const datasets = [{ from: `${db}.*`, ranges: 7 }];
  for (const expected of [{ written: 906 }, { alreadyPresent: 906 }]) {
    const { report } = await migrate(bench.servers, { datasets });
    assertLedger(report, { read: 906, ...expected });
    await assertSame();
    assert.deepEqual(
      [exitCodeOf(report), report.verification?.compared, severityOf(report)],
      [0, 906, 'note'],
    );
    assert.doesNotMatch(JSON.stringify(report), /left out/);
  }
  assert.deepEqual(await target.options(), await source.options());
  assert.deepEqual(await target.indexes(), await source.indexes());
});

test('a write that is repeated, in any order and by another writer, doubles nothing', async (t) => {
  const { db, assertSame } = await scene([...readings(30), ...AWKWARD]);
  const access = await accessTo(t, db);
  const records = await readAll(access, 'source', { page: 1 });
  assert.equal(records.length, 36);
  const writer = await access.writer({ attempt: 1, sequence: 1 });
  await Promise.all(records.toReversed().map((record) => writer.write([record])));
  await assertSame();
  const { verdicts } = await (await access.writer({ attempt: 2, sequence: 1 })).write(records);
  assert.deepEqual(tally(verdicts), { present: 36 });
  await assertSame();
});

test('an insert that a dead process has left running is waited for, not repeated', async (t) => {
  const { db, target, assertSame } = await scene(readings(3));
  const access = await accessTo(t, db);
  const records = await readAll(access, 'source');
  const admin = bench.target.db('admin');
  const hang = (mode: string) =>
    admin.command({ configureFailPoint: 'hangTimeseriesInsertBeforeCommit', mode });
  t.after(() => hang('off'));
  const { count } = await hang('alwaysOn');
  const earlier = target.insertMany(readings(3) as never, { ordered: false });
  await admin.command({
    waitForFailPoint: 'hangTimeseriesInsertBeforeCommit',
    timesEntered: count + 1,
    maxTimeMS: 60_000,
  });
  const repeated = (await access.writer({ attempt: 2, sequence: 1 })).write(records);
  await new Promise((resolve) => setTimeout(resolve, 300));
  await hang('off');
  await Promise.all([earlier, repeated]);
  await assertSame();
});

test('verification finds a lost, a changed and a doubled measurement, and repair puts them right', async (t) => {
  const { target, datasets, assertSame } = await scene([...readings(90), ...AWKWARD]);
  const app = await verifyingApp(t, bench.servers);
  await app.run({ datasets });
  await target.deleteMany({ _id: { $in: [5, 6] } } as never);
  await target.deleteOne({ at: at(1) });
  await target.insertMany([{ ...readings(7)[6], value: -1 }, readings(8)[7], { at: at(1) }] as never);
  assert.deepEqual(figures(await app.verify({ datasets })), {
    compared: 96,
    missing: 3,
    different: 0,
    extra: 3,
  });
  assert.ok((await app.found()).includes('extra {"_id":7,"at":{"$date":"2025-01-01T00:02:00Z"}} (copy 2)'));
  assert.equal(exitCodeOf(await app.repair()), 3);
  const report = await app.repair({ deleteExtra: true });
  await assertSame();
  assert.equal(exitCodeOf(report), 0);
});

test('a filter and reshaping apply, and what the filter does not cover is no extra', async (t) => {
  const { db, target } = await scene(readings(90));
  const datasets = [
    { from: `${db}.series`, filter: { 'sensor.id': 1 }, reshape: { rename: { value: 'v' } } },
  ];
  const app = await verifyingApp(t, bench.servers);
  assert.equal(exitCodeOf(await app.run({ datasets })), 0);
  assert.equal(await target.countDocuments({ 'sensor.id': 1, v: { $exists: true } }), 30);
  await target.insertMany([1, 2].map((id) => ({ at: at(7), sensor: { id } })));
  assert.deepEqual(figures(await app.verify({ datasets })), {
    compared: 30,
    missing: 0,
    different: 0,
    extra: 1,
  });
});

test('Cosmos DB and an existing plain collection get documents; a repeated _id is a reject', async (t) => {
  const { db, uris, target, datasets } = await scene([...readings(90), ...AWKWARD]);
  const app = await verifyingApp(t, uris);
  const first = await app.run({ datasets });
  assertLedger(first, { written: 94, rejected: 2 });
  const held = await target.find().sort('_id').toArray();
  assert.deepEqual([held.length, held.filter((each) => +each.at === +at(1)).length], [94, 3]);
  assert.deepEqual(
    (await app.rejects()).map(({ code }) => code),
    ['duplicate-id', 'duplicate-id'],
  );
  assert.deepEqual(
    [severityOf(first), figures(first)],
    ['warning', { compared: 96, missing: 2, different: 0, extra: 0 }],
  );

  await bench.source
    .db(db)
    .collection('series')
    .deleteOne({ _id: 'same' } as never);
  await bench.source
    .db(db)
    .collection('series')
    .deleteOne({ _id: 0, value: 0 } as never);
  await target.updateOne({ _id: 9 } as never, { $set: { value: -1 } });
  assert.deepEqual(figures(await app.verify({ datasets })), {
    compared: 94,
    missing: 1,
    different: 0,
    extra: 1,
  });
  assert.equal(exitCodeOf(await app.repair({ deleteExtra: true })), 0);
  assert.deepEqual(await target.find().sort('_id').toArray(), held);
});

test('its expiry is set only after the verification, on a time series and on a plain collection', async (t) => {
  const { db, source, target } = await scene(readings(9), { expireAfterSeconds: FIFTY_YEARS });
  await source.createIndex({ at: 1 });
  await accessTo(t, db);
  assert.equal((await target.options()).expireAfterSeconds, undefined);
  const plain = await bench.target.db(db).createCollection('plain');
  for (const to of [`${db}.series`, `${db}.plain`]) {
    const { report } = await migrate(bench.servers, { datasets: [{ from: `${db}.series`, to }] });
    assert.deepEqual(
      [exitCodeOf(report), severityOf(report)],
      [0, to.endsWith('plain') ? 'warning' : 'note'],
    );
  }
  assert.equal((await target.options()).expireAfterSeconds, FIFTY_YEARS);
  const expiring = (await plain.indexes()).filter((index) => index.expireAfterSeconds === FIFTY_YEARS);
  assert.deepEqual(
    expiring.map(({ key }) => Object.keys(key)),
    [['at']],
  );
});

test('the proof reads its expiry anew, also when an index is added meanwhile or the job builds none', async (t) => {
  const { db, source, target, datasets } = await scene(readings(60), { expireAfterSeconds: FIFTY_YEARS });
  const { options, happened } = midway({ copyRange: () => source.createIndex({ value: 1 }) });
  const app = await provingApp(t, bench.servers, options);
  assertProof((await app.run({ datasets, maxRecordsPerSecond: 40 })).proof, 'identical');
  await happened();
  assert.equal((await target.options()).expireAfterSeconds, FIFTY_YEARS);

  await bench.source.db(db).command({ collMod: 'series', expireAfterSeconds: FIFTY_YEARS + 1 });
  assertProof((await app.verify()).proof, 'different', { schema: 'failed' });

  await source.dropIndexes();
  const bare = await app.run({
    name: 'bare',
    datasets: [{ from: `${db}.series`, to: `${db}.bare` }],
    indexes: 'off',
  });
  assertProof(bare.proof, 'qualified', { schema: 'skipped' });
  assert.match(detailOf(bare.proof, 'schema'), /expireAfterSeconds/);
});

test('measurements that have expired on one side only are no difference', async (t) => {
  // One bucket holds them all, and the source keeps it until its last measurement is over.
  const minutesAgo = [9, 8, 1, 0].map((minutes) => ({
    at: new Date(Date.now() - minutes * 60_000),
    minutes,
  }));
  const { db, datasets } = await scene(minutesAgo, { expireAfterSeconds: 300 });
  const plain = await bench.target.db(db).createCollection('series');
  const app = await provingApp(t, bench.servers);
  assertExit(await app.run({ datasets }), 0);
  await plain.deleteMany({ minutes: { $gt: 5 } });
  const report = await app.verify();
  assertProof(report.proof, 'identical');
  assert.equal(report.verification?.expired, 2);
});

test('what cannot work is refused before any write', async () => {
  const { db, datasets } = await scene(readings(3));
  const refusals: [object, RegExp][] = [
    [{ mode: 'online' }, /\[no-change-stream\]: It is a time series/],
    [{ incremental: true }, /\[no-change-stream\]: It is a time series/],
    [{ mode: 'online', accept: ['no-change-stream'] }, /It is a time series, which has no change stream/],
    [{ datasets: [{ ...datasets[0], splitBy: 'value' }] }, /splitBy: .* always split by at/],
    [{ datasets: [{ ...datasets[0], reshape: { drop: ['at'] } }] }, /reshape: .* organised by at/],
  ];
  for (const [job, expected] of refusals) {
    const { report } = await migrate(bench.servers, { datasets, ...job });
    assert.match(report.error?.message ?? report.state, expected);
    assert.deepEqual(await bench.target.db(db).listCollections().toArray(), []);
  }
});

test('copy and verification read each bucket a few times, however long the series is', async () => {
  const { db, datasets } = await scene(readings(9000, 86_400));
  const source = bench.source.db(db);
  await source.createCollection('system.profile', { capped: true, size: 2 ** 25 });
  await source.command({ profile: 2 });
  const { report } = await migrate(bench.servers, { datasets });
  await source.command({ profile: 0 });
  assert.deepEqual([exitCodeOf(report), report.totals.written], [0, 9000]);
  const total = { $group: { _id: null, examined: { $sum: '$docsExamined' } } };
  const [{ examined }] = await source.collection('system.profile').aggregate([total]).toArray();
  const buckets = await source.collection('system.buckets.series').countDocuments();
  assert.ok(buckets > 1000 && examined < 15 * buckets, `${examined} reads of ${buckets} buckets`);
});
