import { test } from 'node:test';
import { openMongoBench } from '../../support/mongo-judge.js';
import { assertSmallHistories } from './small-histories.js';

test('5,000 ranges keep every history small, and free of keys', async (t) => {
  const bench = await openMongoBench();
  t.after(() => bench.close());
  await assertSmallHistories(bench, 5000);
});
