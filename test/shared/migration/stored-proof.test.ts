// Migrations that were stored before there were proofs.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test, type TestContext } from 'node:test';
import Database from 'libsql';
import { BSON, Double, Long } from 'mongodb';
import type { Report } from '../../../shared/migration/report.js';
import { SQLITE_FILE } from '../../../shared/store/sqlite-store.js';
import { tempFolder } from '../../support/cli.js';
import { bytesOf, openMongoBench } from '../../support/mongo-judge.js';
import { indexesOf } from '../../support/plan.js';
import { assertExit, assertProof, detailOf, items, provingApp, sidesOf } from '../../support/proof.js';

/** Just after the last time in the files. Their times are moved so that this is an hour ago. */
const STORED_AT = 1_798_114_000_000;
const NO_EVIDENCE = /release that kept no evidence/;
const bench = await openMongoBench();
after(() => bench.close());

/** Both sides as the stored migration left them, and an app on its state. */
async function restored(t: TestContext, name: 'syncing' | 'safe' | 'repaired') {
  const online = name !== 'repaired';
  const documents = items(0, 20, (id) => (online && id === 1 ? { n: 'changed' } : {}));
  const scene = await bench.scene({ items: documents });
  const { db } = scene;
  const { source, target } = sidesOf(bench, db);
  await target.insertMany(documents);
  if (online) await source.createIndex({ at: 1 }, { expireAfterSeconds: 3600 });
  if (name === 'safe') await target.createIndex({ at: 1 }, { expireAfterSeconds: 3600 });

  const stream = source.watch([], { maxAwaitTimeMS: 10 });
  await stream.tryNext();
  const token = Buffer.from(BSON.serialize(stream.resumeToken as object)).toString('base64');
  await stream.close();
  const [{ info }] = await bench.source.db(db).listCollections({}, { nameOnly: false }).toArray();
  const shiftMs = Date.now() - 3_600_000 - STORED_AT;
  const sql = readFileSync(new URL(`format-1-${name}.sql`, import.meta.url), 'utf8')
    .replace(/\b179811\d{7}\b/g, (time) => String(Number(time) + shiftMs))
    .replaceAll('DATABASE', db)
    .replaceAll('SOURCE_HOST', new URL(bench.servers.source).host)
    .replaceAll('TARGET_HOST', new URL(bench.servers.target).host)
    .replaceAll('SOURCE_UUID', info!.uuid!.toString('hex'))
    .replaceAll('RESUME_TOKEN', token);
  const state = tempFolder();
  const file = new Database(join(state, SQLITE_FILE));
  file.exec(sql);
  file.close();
  return { ...scene, source, target, app: await provingApp(t, bench.servers, { state }) };
}

function assertNoEvidence(proof: Report['proof'], more: Record<string, string> = {}) {
  assertProof(proof, 'qualified', { source: 'skipped', target: 'skipped', ...more });
  for (const check of ['source', 'target']) assert.match(detailOf(proof, check), NO_EVIDENCE);
}

test('a paused sync goes on to a safe cutover, whose proof skips what was never noted', async (t) => {
  const { db, app, source, assertCopied } = await restored(t, 'syncing');
  const paused = await app.operations.report('test');
  assert.deepEqual([paused.state, paused.totals.written, paused.sync?.applied], ['paused', 20, 1]);
  await source.deleteOne({ _id: 2 });
  await source.insertOne({ _id: 99 });
  await app.operations.resume('test');
  await app.caughtUp();
  const report = await app.cutOver();
  await assertCopied('items');
  assert.deepEqual(await indexesOf(bench.target, db, 'items'), await indexesOf(bench.source, db, 'items'));
  assertExit(report, 0, 'safe');
  assert.deepEqual([report.totals.read, report.sync?.applied], [20, 3]);
  assertNoEvidence(report.sync?.proof, { records: 'passed', count: 'passed', quiet: 'passed' });
});

test('a safe cutover stays safe, at its cost, through a later verification that finds a difference', async (t) => {
  const { app, target } = await restored(t, 'safe');
  const before = await app.operations.report('test');
  assertExit(before, 0, 'safe');
  await target.insertOne({ _id: 999 });
  const later = await app.verify();
  assertExit(later, 3, 'safe');
  assert.equal(JSON.stringify([later.sync, later.spent]), JSON.stringify([before.sync, before.spent]));
  assertNoEvidence(before.proof);
  assertProof(later.proof, 'different', { records: 'failed' });
  await assert.rejects(app.operations.resume('test', { force: true }), /cut over|safe/);
});

test('a repair is undone from the records that it kept, but not over a later write', async (t) => {
  const { db, app, target } = await restored(t, 'repaired');
  const before = await app.operations.report('test');
  assertExit(before, 0);
  await target.replaceOne({ _id: 2 }, { live: true });
  await target.insertOne({ _id: 31, live: true });

  const report = await app.repair({ undo: true });
  const expected = [
    { _id: 1, n: new Double(7) },
    { _id: 2, live: true },
    { _id: 30, n: Long.fromInt(30) },
    { _id: 31, live: true },
  ];
  assert.deepEqual(
    await bytesOf(bench.target, db, 'items', { _id: { $in: [1, 2, 30, 31] } }),
    expected.map((document) => Buffer.from(BSON.serialize(document)).toString('hex')).sort(),
  );
  assertExit(report, 3);
  assertNoEvidence(before.proof, { records: 'passed' });
});
