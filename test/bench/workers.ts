import assert from 'node:assert/strict';
import { insertCharge } from '../../local/simulator/mongo/charges.js';
import { startMongoSimulator } from '../../local/simulator/mongo/simulator.js';
import { COPY_RANGE } from '../../shared/copy/steps.js';
import { jobNamed, startAzureApp } from '../support/azure-app.js';
import { startWorkers } from '../support/workers.js';
import { type Bench, ratesOf } from './bench.js';
import { record } from './results.js';

const RU_PER_SECOND = 40_000;

/** Four processes that share nothing but Azurite, under one budget. */
export async function workers(bench: Bench) {
  const data = await bench.mongo();
  const db = await data.seed('shared', Math.round((RU_PER_SECOND * 2 * bench.seconds) / insertCharge(1024)));
  const simulator = await startMongoSimulator({ upstream: data.to });
  const app = await startAzureApp({ source: data.from, target: simulator.uri });
  const pool = await startWorkers(4, { store: app.storeOptions, vault: app.vault.address });
  try {
    let laneSeconds = 0;
    let callsBefore: Promise<number> | undefined;
    app.hooks.runActivity = async (name, input) => {
      if (name !== COPY_RANGE) return pool.runActivity(name, input);
      await (callsBefore ??= pool.storageCalls());
      const began = performance.now();
      return pool.runActivity(name, input).finally(() => (laneSeconds += (performance.now() - began) / 1000));
    };
    const datasets = [{ from: `${db}.*`, shardKey: 'customer', throughput: RU_PER_SECOND }];
    await app.call('POST', '/api/migrations', jobNamed('shared', { datasets, verify: 'off' }));
    // Asking for the report would load the same Azurite.
    while (!app.seen.histories.at(-1)?.includes('"notify"'))
      await new Promise((resolve) => setTimeout(resolve, 500));
    assert.equal((await app.settled('shared')).state, 'completed');
    const { timeline, records } = simulator.stats();
    await data.judge(db);
    record('Four processes: budget used', (100 * ratesOf(timeline).mean) / RU_PER_SECOND, {
      unit: '%',
      atLeast: 95,
    });
    record('Four processes: writes throttled', (100 * records.throttled) / records.attempted, {
      unit: '%',
      atMost: 2,
    });
    record(
      'Four processes: storage calls per lane per second',
      ((await pool.storageCalls()) - (await callsBefore!)) / laneSeconds,
      { atMost: 2 },
    );
  } finally {
    await pool.stop();
    await app.close();
    await simulator.stop();
  }
}
