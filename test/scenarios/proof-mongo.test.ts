import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { MongoClient } from 'mongodb';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { startMongod } from '../../local/servers/mongod.js';
import { writeJob } from '../support/cli.js';
import { bytesOf, openMongoBench } from '../support/mongo-judge.js';
import { foundIn, messageOf, planOf } from '../support/plan.js';
import {
  assertExit,
  assertProof,
  detailOf,
  items,
  printed,
  provingApp,
  resultsOf,
  sidesOf,
} from '../support/proof.js';

// The sign-off page comes from the dashboard's build.
if (!process.env.RANGEFERRY_TEST_BUILT) await import('../../scripts/build-dashboard.js');
const bench = await openMongoBench();
after(() => bench.close());
const everything = (db: string) => ({ datasets: [{ from: `${db}.*` }] });
const jobFile = (job: object) =>
  writeJob({ name: 'test', source: { secret: 'source' }, target: { secret: 'target' }, ...job });

test('a plain run passes every check, of named servers, and the terminal lists them', async (t) => {
  const { db, assertCopied } = await bench.scene({ items: items(0, 50), empty: [] });
  await sidesOf(bench, db).source.createIndex({ n: 1 }, { unique: true });
  const app = await provingApp(t, bench.servers);
  const began = Date.now();
  const run = await app.cli('run', jobFile(everything(db)), '--json');
  assert.equal(run.code, 0, run.all);
  await assertCopied('items');

  const { proof, verification } = run.json();
  const checks = ['scope', 'source', 'target', 'records', 'count', 'schema'];
  assert.deepEqual(resultsOf(proof), Object.fromEntries(checks.map((check) => [check, 'passed'])));
  assert.deepEqual([proof.verdict, verification.identical], ['identical', true]);
  assert.ok(Date.parse(proof.at) >= began - 1000 && Date.parse(proof.at) <= Date.now(), proof.at);
  assert.ok(proof.source && proof.target && proof.source !== proof.target);
  for (const { check, detail } of proof.checks) assert.ok(detail, `${check} says what it showed`);
  assert.deepEqual(
    JSON.parse(JSON.stringify((await app.settled()).proof)),
    proof,
    'reading it changes nothing',
  );
  for (const check of checks) assert.match(run.stderr, new RegExp(`\\b${check}\\b`, 'i'));
});

test('the sign-off page lists every check with its detail', async (t) => {
  const { db } = await bench.scene({ items: items(0, 5) });
  const app = await provingApp(t, bench.servers);
  const { proof } = await app.run(everything(db));
  const page = (await app.cli('report', 'test', '--html')).stdout.replace(/^.*<body>/s, '');
  assert.ok(proof && proof.checks.length >= 6);
  for (const { check, detail } of proof.checks) {
    assert.match(page, new RegExp(`>${check}<`, 'i'));
    // As far as the first character that HTML may escape.
    assert.ok(page.includes(detail.split(/["'&<>]/)[0]), detail);
  }
});

for (const [verify, verdict] of [
  ['sample', 'qualified'],
  ['count', 'qualified'],
  ['off', 'unproved'],
] as const) {
  test(`verify: ${verify} is ${verdict}, and never says identical`, async (t) => {
    const { db } = await bench.scene({ items: items(0, verify === 'sample' ? 6000 : 20) });
    const report = await (await provingApp(t, bench.servers)).run({ ...everything(db), verify });
    assertExit(report, 0);
    assert.doesNotMatch(printed(report), /identical/);
    assertProof(report.proof, verdict, { records: 'skipped' });
    if (verdict === 'qualified') assert.match(printed(report).split('\n').at(-1)!, /records/);
  });
}

test('a sample does not hide a wrong count', async (t) => {
  const { db } = await bench.scene({ items: items(0, 20) });
  const app = await provingApp(t, bench.servers);
  assertExit(await app.run({ ...everything(db), verify: 'sample' }), 0);
  await sidesOf(bench, db).target.insertMany(items(100, 105));
  const report = await app.verify();
  assertExit(report, 3);
  assertProof(report.proof, 'different', { count: 'failed' });
  assert.equal(report.verification?.clean, false);
});

test("a target without the source's collation is a blocker, and qualifies the proof once accepted", async (t) => {
  const { db, countInTarget, assertCopied } = await bench.scene({});
  await bench.source.db(db).createCollection('items', { collation: { locale: 'en', strength: 2 } });
  await sidesOf(bench, db).source.insertMany(items(0, 5));
  await bench.target.db(db).createCollection('items');
  const app = await provingApp(t, bench.servers);
  const refused = await app.run(everything(db));
  assertExit(refused, 2);
  assert.equal(await countInTarget('items'), 0);
  assert.match(refused.error!.message, /target-collation/);

  const accepted = await app.run({ ...everything(db), accept: ['target-collation'] });
  assertExit(accepted, 0);
  await assertCopied('items');
  assertProof(accepted.proof, 'qualified', { schema: 'skipped', records: 'passed' });
  assert.match(detailOf(accepted.proof, 'schema'), /collation/);
});

test("a copy that someone else made without the source's collation is not identical", async (t) => {
  const { db } = await bench.scene({});
  await bench.source.db(db).createCollection('items', { collation: { locale: 'en', strength: 2 } });
  for (const side of Object.values(sidesOf(bench, db))) await side.insertMany(items(0, 5));
  const { code, all, json } = await (
    await provingApp(t, bench.servers)
  ).cli('verify', jobFile(everything(db)), '--json');
  assert.equal(code, 3, all);
  assertProof(json().proof, 'different', { schema: 'failed', records: 'passed' });
});

test('a TTL index that only the target has is a blocker', async (t) => {
  const { db, countInTarget } = await bench.scene({ items: items(0, 5, () => ({ at: new Date(0) })) });
  await sidesOf(bench, db).target.createIndex({ at: 1 }, { expireAfterSeconds: 60 });
  const report = await (await provingApp(t, bench.servers)).run(everything(db));
  assertExit(report, 2);
  assert.equal(await countInTarget('items'), 0);
  assert.match(report.error!.message, /target-ttl-index/);
});

test('an index of the target that answers otherwise does not pass for that of the source', async (t) => {
  const app = await provingApp(t, bench.servers);
  for (const [name, key, ours, theirs] of [
    ['language', { note: 'text' }, { default_language: 'german' }, {}],
    ['hidden', { n: 1 }, {}, { hidden: true }],
    ['refusing', { n: 1 }, {}, { prepareUnique: true }],
    ['bounds', { place: '2d' }, { min: -1000, max: 1000 }, {}],
  ] as const) {
    const { db } = await bench.scene({ items: items(0, 5) });
    const create = (side: MongoClient, options: object) =>
      side.db(db).command({ createIndexes: 'items', indexes: [{ name: 'one', key, ...options }] });
    await Promise.all([create(bench.source, ours), create(bench.target, theirs)]);
    assertProof((await app.run({ name, ...everything(db) })).proof, 'qualified', { schema: 'skipped' });
  }
});

const CHANGES: [string, string, (sides: ReturnType<typeof sidesOf>, db: string) => Promise<unknown>][] = [
  ['a unique index that the source has lost', 'schema', ({ source }) => source.dropIndex('n_1')],
  [
    'a TTL index that the target has gained',
    'schema',
    ({ target }) => target.createIndex({ seen: 1 }, { expireAfterSeconds: 60 }),
  ],
  [
    'a TTL that the source has raised',
    'schema',
    (_, db) =>
      bench.source.db(db).command({ collMod: 'items', index: { name: 'at_1', expireAfterSeconds: 9000 } }),
  ],
  ['a TTL index that the target has lost', 'schema', ({ target }) => target.dropIndex('at_1')],
  [
    'a validator that the target has gained',
    'schema',
    (_, db) => bench.target.db(db).command({ collMod: 'items', validator: { n: { $lt: 100 } } }),
  ],
  ...(['source', 'target'] as const).map((side): (typeof CHANGES)[number] => [
    `a ${side} that was made anew with the same documents`,
    side,
    (sides) => sides[side].drop().then(() => sides[side].insertMany(items(0, 5))),
  ]),
];

for (const [what, check, change] of CHANGES) {
  test(`${what} fails the check "${check}" of a later verification`, async (t) => {
    const { db } = await bench.scene({ items: items(0, 5) });
    const sides = sidesOf(bench, db);
    await sides.source.createIndex({ n: 1 }, { unique: true });
    await sides.source.createIndex({ at: 1 }, { expireAfterSeconds: 3600 });
    const app = await provingApp(t, bench.servers);
    assertExit(await app.run(everything(db)), 0);
    await change(sides, db);
    const report = await app.verify();
    assertExit(report, 3);
    assertProof(report.proof, 'different', { [check]: 'failed' });
    assert.deepEqual([report.verification?.identical, report.verification?.clean], [false, false]);
  });
}

test('an incremental run into a target that was emptied is clean only if it has filled it again', async (t) => {
  const { db, assertCopied } = await bench.scene({ items: items(0, 20) });
  const { source, target } = sidesOf(bench, db);
  const app = await provingApp(t, bench.servers);
  const job = { ...everything(db), incremental: true };
  assertExit(await app.run(job), 0);
  await target.deleteMany({});
  await source.insertOne({ _id: 20 });
  const report = await app.run(job);
  if (exitCodeOf(report) === 0) return assertCopied('items');
  assertExit(report, 3);
  assertProof(report.proof, 'different', { count: 'failed' });
});

test('a user who may see one of two collections is told that the list was partial', async (t) => {
  const own = await startMongod({ auth: { username: 'root', password: 'secret-1' } });
  const root = await MongoClient.connect(own.uri);
  t.after(() => root.close().then(() => own.stop()));
  const { db } = await bench.scene({});
  for (const name of ['seen', 'hidden'])
    await root
      .db(db)
      .collection(name)
      .insertMany(items(0, 5) as never);
  const actions = ['find', 'listIndexes', 'collStats'];
  const privileges = [{ resource: { db, collection: 'seen' }, actions }];
  await root.db('admin').command({ createRole: 'narrow', privileges, roles: [] });
  await root.db('admin').command({ createUser: 'narrow', pwd: 'secret-1', roles: ['narrow'] });
  const app = await provingApp(t, {
    source: own.uri.replace('root', 'narrow'),
    target: bench.servers.target,
  });

  const report = await app.run(everything(db));
  assertExit(report, 0);
  assert.deepEqual(await bytesOf(bench.target, db, 'seen'), await bytesOf(root, db, 'seen'));
  assert.notEqual(messageOf(report, 'partial-list'), '', printed(report));
  assertProof(report.proof, 'qualified', { scope: 'skipped', records: 'passed' });

  const named = await app.run({ name: 'named', datasets: [{ from: `${db}.seen`, to: `${db}.named` }] });
  assert.equal(resultsOf(named.proof).scope, 'passed', 'a collection that is named hides nothing');

  const listing = [
    { resource: { cluster: true }, actions: ['listDatabases'] },
    { resource: { db: `${db}_2`, collection: 'other' }, actions },
  ];
  await root.db('admin').command({ grantPrivilegesToRole: 'narrow', privileges: listing });
  await root.db(`${db}_2`).collection('seen').insertOne({});
  const across = await app.run({ name: 'across', datasets: [{ from: `${db}*.seen`, to: `${db}*.across` }] });
  assertExit(across, 0);
  assertProof(across.proof, 'qualified', { scope: 'skipped' });
  assert.match(detailOf(across.proof, 'scope'), new RegExp(`collections in ${db}_2 is partial`));
});

test('a filter that matches nothing is a warning, and every report shows the filter', async (t) => {
  const { db, countInTarget } = await bench.scene({ items: items(0, 50, () => ({ status: 'open' })) });
  const filter = { status: 'opne' };
  const app = await provingApp(t, bench.servers);
  const report = await app.run({ datasets: [{ from: `${db}.items`, filter }] });
  assertExit(report, 0);
  assert.equal(await countInTarget('items'), 0);
  assert.match(printed(report), /opne/);
  assert.ok(foundIn(report, 'items').includes('warning filter-matches-nothing'));
  assert.deepEqual(report.datasets[0].filter, filter);
  assert.match(detailOf(report.proof, 'scope'), /\b0 of (about )?50\b/);
  assert.match(printed(await app.verify()), /opne/);
  assert.match((await app.cli('report', 'test', '--html')).stdout, /opne/);
});

test('records that the target held before are a finding, and the advice says whose it would delete', async (t) => {
  const { db } = await bench.scene({ items: items(0, 10) });
  const { target } = sidesOf(bench, db);
  await target.insertOne({ _id: 999, theirs: true });
  const plan = await planOf(bench.servers, everything(db));
  assert.ok(
    foundIn(plan, 'items').includes('warning target-has-records'),
    `Found: ${foundIn(plan, 'items')}`,
  );

  const report = await (await provingApp(t, bench.servers)).run(everything(db));
  assertExit(report, 3);
  assert.deepEqual(await target.findOne({ _id: 999 }), { _id: 999, theirs: true });
  const advice = printed(report).slice(printed(report).indexOf('{"_id":999}'));
  assert.match(advice, /--delete-extra/);
  assert.match(advice, /before this migration began/);
});

test('a name that is both a job and the id of another is refused with both ids, and stops neither', async (t) => {
  const { db } = await bench.scene({ items: items(0, 5) });
  const into = (name: string) => [{ from: `${db}.items`, to: `${db}.${name}` }];
  const app = await provingApp(t, bench.servers);
  const stateOf = async (id: string) => (await app.app.engine.migrations.get(id))?.state;
  await app.run({ name: 'shop', datasets: into('first') });
  // A window that opens in six hours keeps both of them unfinished.
  const hour = (ahead: number) => `${String((new Date().getUTCHours() + ahead) % 24).padStart(2, '0')}:00`;
  const window = { from: hour(6), to: hour(7), timeZone: 'UTC' };
  await app.run({ name: 'shop', datasets: into('second'), window });
  await app.run({ name: 'shop-2', datasets: into('third'), window });

  const { code, all } = await app.cli('cancel', 'shop-2');
  assert.deepEqual([await stateOf('shop-2'), await stateOf('shop-2-1')], ['paused', 'paused']);
  assert.equal(code, 2, all);
  assert.match(all, /shop-2-1/);
  assert.match(all, /shop-2(?!-)/);

  const run = await app.cli('run', jobFile({ name: 'shop', datasets: into('second') }));
  assert.equal(run.code, 0, `The run with the ambiguous id must still be able to end:\n${run.all}`);
  await app.operations.cancel('shop-2-1');
  await app.app.idle();
  assert.deepEqual([await stateOf('shop-2'), await stateOf('shop-2-1')], ['completed', 'cancelled']);
});
