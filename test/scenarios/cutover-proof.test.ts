// What a cutover must notice although no change event tells of it.
import assert from 'node:assert/strict';
import { after, test, type TestContext } from 'node:test';
import { type Document, Timestamp } from 'mongodb';
import type { Migration } from '../../shared/migration/migration.js';
import { until } from '../support/cli.js';
import { bytesOf, openMongoBench } from '../support/mongo-judge.js';
import { indexesOf } from '../support/plan.js';
import { assertExit, assertProof, assertSafe, items, provingApp, sidesOf } from '../support/proof.js';
import { keepWriting } from '../support/writer.js';

const YEAR_SECONDS = 365 * 86_400;
const bench = await openMongoBench();
after(() => bench.close());

async function syncing(t: TestContext, documents: Document[], ...indexes: Document[]) {
  const scene = await bench.scene({ items: documents });
  const { db } = scene;
  if (indexes.length > 0) await bench.source.db(db).command({ createIndexes: 'items', indexes });
  const app = await provingApp(t, bench.servers);
  await app.start({ datasets: [{ from: `${db}.items` }] });
  const assertSameIndexes = async () =>
    assert.deepEqual(await indexesOf(bench.target, db, 'items'), await indexesOf(bench.source, db, 'items'));
  return { ...scene, ...sidesOf(bench, db), app, assertSameIndexes };
}

test('a TTL that is raised during the sync is built as the source has it now', async (t) => {
  const hour = { name: 'at_1', key: { at: 1 }, expireAfterSeconds: 3600 };
  const { db, app, source, assertCopied, assertSameIndexes } = await syncing(t, items(0, 5), hour);
  const index = { name: 'at_1', expireAfterSeconds: YEAR_SECONDS };
  await bench.source.db(db).command({ collMod: 'items', index });
  await source.insertMany(items(5, 105, () => ({ at: new Date(Date.now() - 86_400_000) })));
  const report = await app.cutOver();
  await assertSameIndexes();
  await assertCopied('items');
  assertSafe(report);
});

test('a unique index that is added during the sync is built, a dropped TTL index is not, and verify knows both', async (t) => {
  const hour = { name: 'at_1', key: { at: 1 }, expireAfterSeconds: 3600 };
  const { app, source, target, assertSameIndexes } = await syncing(t, items(0, 5), hour);
  await source.createIndex({ n: 1 }, { unique: true });
  await source.dropIndex('at_1');
  const report = await app.cutOver();
  await assertSameIndexes();
  assertSafe(report);

  await target.dropIndex('n_1');
  const verified = await app.verify();
  assertExit(verified, 3);
  assert.match(verified.verification!.schema[0].message, /n_1/);
  assertProof(verified.proof, 'different', { schema: 'failed' });
});

test("a change to the order of a sub-document's fields is applied", async (t) => {
  const { app, source, target, assertCopied } = await syncing(t, [{ _id: 1, size: { w: 1, h: 2 } }]);
  await source.updateOne({ _id: 1 }, { $set: { size: { h: 2, w: 1 } } });
  await app.caughtUp();
  assert.equal(await target.countDocuments({ size: { h: 2, w: 1 } }), 1, 'the query finds it in the target');
  await assertCopied('items');
});

test('a change that the target takes but does not keep as it was sent fails the cutover', async (t) => {
  // Far more than the cutover's sample.
  const { app, source } = await syncing(t, items(0, 40_000));
  await source.updateOne({ _id: 7 }, { $set: { seen: new Timestamp({ t: 0, i: 0 }) } });
  const report = await app.cutOver();
  assertExit(report, 3, 'flawed');
  assert.deepEqual(
    report.verification?.differences.map(({ key, fields }) => [key, fields]),
    [['{"_id":7}', ['seen']]],
  );
});

test('a target that was dropped during the sync, and made anew by the next change, is refused', async (t) => {
  const { db, app, source, target, countInTarget } = await syncing(t, items(0, 200));
  // A sync that is kept busy does not stop to look whether the collection is still there.
  const writer = keepWriting(20, (turn) => source.insertOne({ _id: 200 + turn }));
  t.after(() => writer.stop());
  await until('changes arrive', async () => (await countInTarget('items')) > 200);
  await bench.target.db(db).dropDatabase();
  const hasFailed = async () => (await app.operations.report('test')).state === 'failed';
  await until('the sync has met the drop', async () => (await countInTarget('items')) || hasFailed());
  await writer.stop();
  const report = await app.cutOver();
  assertExit(report, 1, 'refused');
  assert.equal(await target.countDocuments({ _id: { $lt: 200 } }), 0, 'a refusal touches nothing');
  assert.match(report.sync!.message!, new RegExp(`${db}\\.items`));
  assert.doesNotMatch(report.sync!.message!, /writes still arrive/i);
});

for (const [what, check, happen] of [
  ['a collection appears', 'scope', (db) => sidesOf(bench, db, 'late').source.insertMany(items(0, 50))],
  ['the target is dropped', 'target', (db) => sidesOf(bench, db).target.drop()],
  ['the target is emptied', 'count', (db) => sidesOf(bench, db).target.deleteMany({})],
] as [string, string, (db: string) => Promise<unknown>][]) {
  test(`a cutover is not safe when ${what} while it waits for quiet`, async (t) => {
    const { db } = await bench.scene({ items: items(0, 200) });
    let happened: Promise<unknown> | undefined;
    const runActivity = async (_name: string, _input: unknown, here: () => Promise<unknown>) => {
      const { cutover } = (await app.store.get<Migration>('migrations', 'test-1'))!.value;
      const waited = cutover?.drained && Date.now() > cutover.askedAt + 2000;
      if (waited) await (happened ??= happen(db));
      return here();
    };
    const app = await provingApp(t, bench.servers, { host: { runActivity } });
    await app.start({ datasets: [{ from: `${db}.*` }] });
    const report = await app.cutOver();
    assertProof(report.proof, 'different', { [check]: 'failed' });
    assert.deepEqual([report.verification?.identical, report.verification?.clean], [false, false]);
  });
}

test('a delete during the cutover is no expiry when a recheck has applied it before its event came', async (t) => {
  const year = { name: 'at_1', key: { at: 1 }, expireAfterSeconds: YEAR_SECONDS };
  const { app, source } = await syncing(t, items(0, 5), year);
  const list = app.store.list.bind(app.store);
  let deleted: Promise<unknown> | undefined;
  app.store.list = async <T>(...[partition, options]: Parameters<typeof list>) => {
    const entries = await list<T>(partition, options);
    if (!options?.prefix?.startsWith('changed:') || entries.length === 0) return entries;
    const { cutover } = (await app.store.get<Migration>('migrations', 'test-1'))!.value;
    if (cutover?.operation === undefined) return entries;
    await until('a write is late', () => Date.now() > cutover.askedAt + 2000);
    await (deleted ??= source.deleteOne({ _id: 5 }));
    return entries;
  };
  await app.pause();
  await source.insertOne({ _id: 5, at: new Date() });
  const report = await app.cutOver();
  assert.ok(deleted, 'the cutover rechecked the document');
  assertExit(report, 1, 'refused');
  assertProof(report.proof, 'different', { quiet: 'failed' });
});

test('a target that was dropped and refilled from an old dump is refused, also by force', async (t) => {
  const { db, app, target } = await syncing(t, items(0, 200));
  await target.drop();
  await target.insertMany(items(0, 200, (id) => (id === 77 ? { n: 'old' } : {})));
  const before = await bytesOf(bench.target, db, 'items');
  assertExit(await app.cutOver(), 1, 'refused');
  assertExit(await app.cutOver({ force: true }), 1, 'refused');
  assert.deepEqual(await bytesOf(bench.target, db, 'items'), before);
});

for (const [damage, harm] of [
  ['emptied', { delete: 'items', deletes: [{ q: {}, limit: 0 }] }],
  ['overwritten', { update: 'items', updates: [{ q: {}, u: { $set: { n: 0 } }, multi: true }] }],
] as const) {
  test(`a target that was ${damage} after its verification is safe only once it is right again`, async (t) => {
    const { db, app, assertCopied } = await syncing(t, items(0, 200));
    await bench.target.db(db).command(harm);
    const report = await app.cutOver();
    if (report.sync?.cutover === 'safe') return assertCopied('items');
    assertExit(report, 3, 'flawed');
    assertProof(report.sync?.proof, 'different');
  });
}
