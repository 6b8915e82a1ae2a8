import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import type { Document, MongoClient } from 'mongodb';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { testJob } from '../support/app.js';
import { numbered, openMongoBench } from '../support/mongo-judge.js';
import { onlineApp } from '../support/online.js';

const bench = await openMongoBench();
after(() => bench.close());
const itemsOf = (client: MongoClient, db: string) =>
  client.db(db).collection<Document & { _id: number }>('items');

test('under replace, a change outside the filter deletes nothing that the job did not write', async (t) => {
  const documents = numbered(4, (index) => ({ tenant: index % 2 }));
  const { db, uris } = await bench.scene({ items: documents });
  await bench.target.db(db).collection('items').insertOne(documents[0]);
  const app = await onlineApp(t, uris);
  await app.start({ datasets: [{ from: `${db}.items`, filter: { tenant: 1 } }], onConflict: 'replace' });
  await itemsOf(bench.source, db).updateOne({ _id: 0 }, { $set: { text: 'changed' } });
  await itemsOf(bench.source, db).updateOne({ _id: 1 }, { $set: { tenant: 0 } });
  await app.caughtUp();
  assert.deepEqual(await itemsOf(bench.target, db).distinct('_id'), [0, 3]);
});

test('after a cutover, neither a second run nor a repair touches the live target', async (t) => {
  const { db, uris } = await bench.scene({ items: numbered(3) });
  const job = { datasets: [{ from: `${db}.items` }], onConflict: 'replace' as const };
  const app = await onlineApp(t, uris);
  await app.start(job);
  await app.cutOver();
  await app.settled();
  await itemsOf(bench.target, db).updateOne({ _id: 0 }, { $set: { text: 'newer' } });
  // Without mode: online it is another job, and gets a migration of its own.
  await app.operations.verify(testJob(job));
  await app.settled();
  const repair = await app.operations.perform('test', 'repair').catch(String);
  await app.settled();
  const run = await app.run(job).catch(String);
  assert.equal((await itemsOf(bench.target, db).findOne({ _id: 0 }))?.text, 'newer');
  for (const answer of [repair, run]) assert.match(answer as string, /cut over/);
});

test('with verify: off, a collection that was never copied makes the cutover flawed', async (t) => {
  const { db, uris } = await bench.scene({ items: numbered(3) });
  const app = await onlineApp(t, uris);
  await app.start({ datasets: [{ from: `${db}.*` }], verify: 'off' });
  await bench.source.db(db).collection('late').insertOne({});
  await app.cutOver();
  const report = await app.settled();
  assert.deepEqual([report.sync?.cutover, exitCodeOf(report)], ['flawed', 3]);
});

test('a verification that fails does not make a flawed cutover safe', async (t) => {
  const { db, uris } = await bench.scene({ items: numbered(3) });
  const app = await onlineApp(t, uris);
  await app.start({ datasets: [{ from: `${db}.*` }] });
  await bench.source.db(db).collection('late').insertOne({});
  await app.cutOver();
  assert.equal((await app.settled()).sync?.cutover, 'flawed');
  app.env.RANGEFERRY_SECRET_SOURCE = '';
  await app.operations.perform('test', 'verify');
  const { state, sync } = await app.settled();
  assert.deepEqual([state, sync?.cutover], ['failed', 'flawed']);
});

test('after a verification that failed, run copies', async (t) => {
  const { db, uris, countInTarget } = await bench.scene({ items: numbered(3) });
  const job = { datasets: [{ from: `${db}.items` }] };
  const app = await onlineApp(t, uris);
  await app.run(job);
  app.env.RANGEFERRY_SECRET_SOURCE = '';
  await app.operations.perform('test', 'verify');
  assert.equal((await app.settled()).state, 'failed');
  app.env.RANGEFERRY_SECRET_SOURCE = uris.source;
  await itemsOf(bench.source, db).insertOne({ _id: 9 });
  const { id, operation } = await app.run(job);
  assert.deepEqual([id, operation, await countInTarget('items')], ['test-2', 'migrate', 4]);
});
