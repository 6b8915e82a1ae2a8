import assert from 'node:assert/strict';
import { it } from 'node:test';
import { COPY_RANGE } from '../../shared/copy/steps.js';
import { jobNamed, startAzureApp } from '../support/azure-app.js';
import { until } from '../support/cli.js';
import { startMongoStage } from '../support/mongo-stage.js';
import { startWorkers } from '../support/workers.js';

it('copies exactly with four processes, of which one is killed, and an activity delivered twice at once', async (t) => {
  const stage = await startMongoStage();
  const app = await startAzureApp(stage.secrets);
  const pool = await startWorkers(4, { store: app.storeOptions, vault: app.vault.address });
  t.after(async () => {
    await pool.stop();
    await app.close();
    await stage.stop();
  });
  const datasets = await stage.seed('orders', 6000, { ranges: 8 });
  await stage.source.collection('orders').insertOne({ big: 'x'.repeat(2_200_000) });

  const doubled = new Set<string>();
  app.hooks.runActivity = async (name, input) => {
    if (doubled.has(name)) return pool.runActivity(name, input);
    doubled.add(name);
    return (await Promise.all([pool.runActivity(name, input), pool.runActivity(name, input)]))[0];
  };
  // Half way, the target holds all writes back, so that the kill finds work that is not yet checkpointed.
  let [sent, holding, release] = [0, false, () => {}];
  const released = new Promise<undefined>((resolve) => (release = () => resolve(undefined)));
  stage.simulator.intercept(({ command, documents }) => {
    if (command !== 'insert') return undefined;
    holding ||= (sent += documents.length) > 3000;
    return holding ? released : undefined;
  });
  await app.call('POST', '/api/migrations', jobNamed('shop', { datasets }));
  const victim = await until('a worker is in the middle of a range', () =>
    pool.workers.find((worker) => holding && worker.busy() > 0 && worker.given.at(-1) === COPY_RANGE),
  );
  await victim!.kill();
  release();

  const { state, totals } = await app.settled('shop');
  assert.deepEqual(
    [state, totals.read, totals.written + totals.alreadyPresent, totals.rejected],
    ['completed', 6001, 6000, 1],
  );
  assert.equal((await app.call('GET', '/api/migrations/shop/rejects')).body.items.length, 1);
  await stage.source.collection('orders').deleteOne({ big: { $exists: true } });
  await stage.assertIdentical('orders');
  assert.ok(pool.workers.every(({ given }) => given.includes(COPY_RANGE)));
  assert.ok((await pool.storageCalls()) > 0);
  assert.ok((await app.call('GET', '/api/migrations/shop/samples')).body.items.length > 0);
});
