// The rehearsal, the guard against mass deletion, and what may follow a cutover.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startMongoSimulator } from '../../local/simulator/mongo/simulator.js';
import { testJob } from '../support/app.js';
import { until } from '../support/cli.js';
import { bytesOf, openMongoBench } from '../support/mongo-judge.js';
import { indexesOf } from '../support/plan.js';
import {
  assertExit,
  assertProof,
  assertSafe,
  detailOf,
  items,
  printed,
  provingApp,
  resultsOf,
  sidesOf,
} from '../support/proof.js';
import { keepWriting } from '../support/writer.js';

const bench = await openMongoBench();
after(() => bench.close());
const everything = (db: string) => ({ datasets: [{ from: `${db}.*`, throughput: 10_000 }] });

test('a rehearsal passes beside a writer, tells the downtime, and leaves the sync running', async (t) => {
  const { db, assertCopied } = await bench.scene({ items: items(0, 200) });
  const { source } = sidesOf(bench, db);
  await source.createIndex({ at: 1 }, { expireAfterSeconds: 3600 });
  const app = await provingApp(t, bench.servers);
  await app.start(everything(db));
  const writer = keepWriting(50, async (turn) => {
    await source.insertOne({ _id: 1000 + turn });
    await source.updateOne({ _id: turn % 200 }, { $inc: { n: 1 } });
    if (turn % 3 === 0) await source.deleteOne({ _id: 999 + turn });
  });
  t.after(() => writer.stop());

  const { code, all, json } = await app.overHttp('cutover', 'test', '--check', '--json');
  assert.equal(code, 0, all);
  const { proof, rehearsal } = json();
  const { quiet, ...others } = resultsOf(proof);
  assert.notEqual(quiet, 'passed');
  assert.deepEqual(Object.keys(others).sort(), ['count', 'records', 'schema', 'scope', 'source', 'target']);
  assert.ok(rehearsal.downtimeSeconds > 0);
  assert.doesNotMatch(all, /It is safe to switch/);
  const { state, sync } = await app.operations.report('test');
  assert.deepEqual([state, sync?.cutover, sync?.proof], ['syncing', undefined, undefined]);
  assert.deepEqual(await indexesOf(bench.target, db, 'items'), {}, 'the TTL index waits for the real one');

  await writer.stop();
  const report = await app.cutOver();
  await assertCopied('items');
  assertSafe(report);
});

test('a rehearsal exits 3 for a new collection or an emptied target, and changes nothing', async (t) => {
  const { db, countInTarget } = await bench.scene({ items: items(0, 200) });
  const app = await provingApp(t, bench.servers);
  const { id } = await app.start(everything(db));
  await app.pause();
  const stored = () => Promise.all([app.store.list('migrations'), app.store.list(`m:${id}`)]);
  const before = await stored();

  const late = sidesOf(bench, db, 'late');
  await late.source.insertOne({ _id: 1 });
  const { proof } = await app.operations.cutover('test', { check: true });
  assertProof(proof, 'different', { scope: 'failed' });
  assert.match(detailOf(proof, 'scope'), new RegExp(`${db}\\.late`));
  await late.source.drop();
  assert.deepEqual(await stored(), before);

  await sidesOf(bench, db).target.deleteMany({});
  const { code, all, json } = await app.cli('cutover', 'test', '--check', '--json');
  assert.equal(code, 3, all);
  assertProof(json().proof, 'different', { scope: 'passed', count: 'failed' });
  assert.deepEqual([await countInTarget('items'), await countInTarget('late')], [0, 0]);
});

test('what a rehearsal has found wrong is not forgotten, and the cutover then compares everything', async (t) => {
  const { db, assertCopied } = await bench.scene({ items: items(0, 9000) });
  const app = await provingApp(t, bench.servers);
  await app.start(everything(db));
  await sidesOf(bench, db).target.updateMany({ _id: { $in: [10, 4000, 8000] } }, { $set: { n: -1 } });
  const rehearse = async () => (await app.operations.cutover('test', { check: true })).proof;
  await until('a sample has drawn one', async () => (await rehearse())?.verdict === 'different');
  for (let again = 0; again < 5; again++) assertProof(await rehearse(), 'different', { records: 'failed' });
  const report = await app.cutOver();
  await assertCopied('items');
  assertSafe(report);
});

test('a filter that depends on the time is a warning, since no event tells what enters it', async (t) => {
  const { db } = await bench.scene({ items: items(0, 5, () => ({ at: new Date(0) })) });
  const app = await provingApp(t, bench.servers);
  const filter = { $expr: { $lt: ['$at', '$$NOW'] } };
  const { findings } = await app.start({ datasets: [{ from: `${db}.items`, filter }] });
  assert.ok(findings.some(({ code }) => code === 'unstable-filter'));
  assertProof((await app.cutOver()).proof, 'qualified', { scope: 'skipped' });

  await app.operations.verify(testJob({ datasets: [{ from: `${db}.items`, filter }] }));
  assert.equal((await app.settled()).id, 'test-1', 'a verification need not repeat the mode');
});

test('a cutover that would delete most of a collection on no event is refused, until it is forced', async (t) => {
  const { db, assertCopied } = await bench.scene({ items: items(0, 300) });
  const cosmos = await startMongoSimulator({ upstream: bench.servers.source, metered: false });
  const app = await provingApp(t, { source: cosmos.uri, target: bench.servers.target });
  t.after(() => cosmos.stop());
  await app.operations.start(testJob({ ...everything(db), mode: 'online' }));
  await app.caughtUp();
  const before = await bytesOf(bench.target, db, 'items');
  await sidesOf(bench, db).source.deleteMany({ _id: { $gte: 50 } });

  const { proof } = await app.operations.cutover('test', { check: true });
  assertProof(proof, 'different', { count: 'failed' });
  assert.match(detailOf(proof, 'count'), /250.*--force/s);

  const refused = await app.cutOver();
  assert.equal((await bytesOf(bench.target, db, 'items')).length, before.length);
  assertExit(refused, 1, 'refused');
  assert.match(refused.sync!.message!, new RegExp(`${db}\\.items`));
  assert.match(refused.sync!.message!, /250.*--force/s);

  const forced = await app.overHttp('cutover', 'test', '--force', '--json');
  assert.equal(forced.code, 0, forced.all);
  await assertCopied('items');
  assert.equal(forced.json().sync.cutover, 'safe');
  await assert.rejects(app.repair({ undo: true }), /No repair of test-1/, 'a cutover is no repair');
});

test('a safe cutover is history: a later difference changes neither its result, its proof nor its cost', async (t) => {
  const { db, uris, assertCopied } = await bench.scene({ items: items(0, 300) });
  const { source, target } = sidesOf(bench, db);
  const app = await provingApp(t, uris);
  await app.start(everything(db));
  // Events name these deletes, so they need no force.
  await source.deleteMany({ _id: { $gte: 50 } });
  const safe = await app.cutOver();
  await assertCopied('items');
  assertExit(safe, 0, 'safe');

  await target.insertOne({ _id: 999 });
  const later = await app.verify();
  assertExit(later, 3, 'safe');
  assert.deepEqual([later.sync, later.spent, later.cutoverAt], [safe.sync, safe.spent, safe.cutoverAt]);
  assert.ok(safe.spent!.ru > 0);
  assertProof(later.sync?.proof, 'identical', { quiet: 'passed' });
  assertProof(later.proof, 'different', { records: 'failed' });
  assert.match(printed(later), /expected/);

  await assert.rejects(app.operations.resume('test', { force: true }), /cut over|safe/);
  assert.equal(await target.countDocuments({ _id: 999 }), 1);
});

test('after a flawed cutover, resume --force takes the sync up again, up to a safe one', async (t) => {
  const { db, uris, assertCopied } = await bench.scene({ items: items(0, 10) });
  const { source } = sidesOf(bench, db);
  const app = await provingApp(t, uris);
  await app.start(everything(db));
  await source.insertOne({ _id: 60, large: 'x'.repeat(3e6) });
  assertExit(await app.cutOver(), 3, 'flawed');

  // The application goes back to work on the source.
  await source.updateOne({ _id: 60 }, { $set: { large: 'no more' } });
  await source.deleteOne({ _id: 1 });
  await source.insertOne({ _id: 61 });
  await assert.rejects(app.operations.resume('test'), /--force/);
  const resumed = app.overHttp('resume', 'test', '--force', '--json');
  const isSyncing = async () => (await app.operations.report('test')).state === 'syncing';
  await Promise.race([until('it syncs again', isSyncing), resumed.then(({ all }) => assert.fail(all))]);
  await source.updateOne({ _id: 2 }, { $inc: { n: 1 } });
  const { sync, cutoverAt } = await app.caughtUp();
  await assertCopied('items');
  assert.deepEqual([sync?.cutover, cutoverAt], [undefined, undefined]);

  const report = await app.cutOver();
  await assertCopied('items');
  assertSafe(report);
  assert.equal((await resumed).code, 0, 'the command follows it to its end');
});
