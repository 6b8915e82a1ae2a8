import assert from 'node:assert/strict';
import { openMongoBench } from '../support/mongo-judge.js';
import { account, startMongoWriter } from '../support/mongo-writer.js';
import type { LiveScene, Throttler } from './live-scene.js';

const COUNT = 1500;

export async function openLiveMongo(seed: number, throttles: Throttler): Promise<LiveScene> {
  const bench = await openMongoBench();
  const items = Array.from({ length: COUNT }, (_, id) => account(id));
  const { db, uris, simulator, assertCopied } = await bench.scene({ items }, { metered: true });
  simulator.intercept(({ documents }) =>
    documents.length > 0 && throttles()
      ? { kind: 'throttle', fromItem: Math.min(1, documents.length - 1) }
      : undefined,
  );
  return {
    uris,
    job: {
      datasets: [{ from: `${db}.items`, shardKey: 'tenant', filter: { open: true }, throughput: 3000 }],
      boost: { ruPerSecond: 4000 },
      maxRejects: 0,
    },
    writer: startMongoWriter(bench.source, { db, collection: 'items', count: COUNT, seed, rate: 80 }),
    leastTurns: 100,
    judgeSyncing: () => assert.equal(simulator.throughputOf(db, 'items'), 4000),
    async judge({ sync }) {
      await assertCopied('items', { open: true });
      assert.ok(sync!.applied > 100 && sync!.deleted > 0, JSON.stringify(sync));
      assert.equal(simulator.throughputOf(db, 'items'), 3000);
    },
    close: () => bench.close(),
  };
}
