import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { Rangeferry, Refusal } from '../../local/library.js';
import { tempFolder } from '../support/cli.js';
import { assertLedger, type MongoBench, numbered, openMongoBench } from '../support/mongo-judge.js';

let bench: MongoBench;
before(async () => (bench = await openMongoBench()));
after(() => bench.close());

test('a job is planned, paused by a signal, resumed and verified from code', async (t) => {
  const { db, uris, simulator, assertCopied } = await bench.scene({ items: numbered(2000) });
  const ferry = await Rangeferry.open({ state: tempFolder(), secrets: uris });
  t.after(() => ferry.close());
  const job = {
    name: 'code',
    source: { secret: 'source' },
    target: { secret: 'target' },
    datasets: [{ from: `${db}.*` }],
  };
  assert.equal((await ferry.plan(job)).estimate.records, 2000);

  const stop = new AbortController();
  const paused = await ferry.run(job, {
    signal: stop.signal,
    onProgress: ({ totals }) => totals.read > 0 && stop.abort(),
  });
  assert.equal(paused.state, 'paused');
  simulator.setThroughput(db, 'items', 10_000);
  const done = await ferry.run(job);
  assertLedger(done, { written: 2000 });
  assert.deepEqual([done.id, done.verification?.identical], ['code-1', true]);
  await assertCopied('items');

  await bench.target.db(db).collection('items').deleteOne({});
  assert.equal((await ferry.verify(job)).verification?.missing, 1);
  await ferry.migrations.perform('code', 'repair');
  assert.equal((await ferry.wait('code')).verification?.missing, 0);

  await assert.rejects(ferry.run({ ...job, name: 'other', datasets: [{ from: `${db}.none` }] }), Refusal);
  await assert.rejects(ferry.run({ ...job, datasets: [] }), /datasets: must name/);
  await assert.rejects(Rangeferry.open(), /open in this process already/);
});
