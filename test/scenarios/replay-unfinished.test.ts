import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { testJob } from '../support/app.js';
import { until } from '../support/cli.js';
import { numbered, openMongoBench } from '../support/mongo-judge.js';
import { verifyingApp } from '../support/verifying.js';

const bench = await openMongoBench();
after(() => bench.close());

test('a copy that was cancelled midway cannot be replayed into being completed', async (t) => {
  const { db, uris, countInTarget } = await bench.scene({ items: numbered(5000) });
  const app = await verifyingApp(t, uris);
  await app.operations.start(testJob({ datasets: [{ from: `${db}.items` }], maxRecordsPerSecond: 20 }));
  await until('it copies', () => countInTarget('items'));
  await app.operations.cancel('test');
  await app.settled();

  await assert.rejects(app.replay(), /test-1 never finished a copy.*Run its job again/);
  assert.equal((await app.settled()).state, 'cancelled');
});
