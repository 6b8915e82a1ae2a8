import assert from 'node:assert/strict';
import { test } from 'node:test';
import type { Dataset } from '../../../shared/database/database.js';
import { pageOfItems } from '../../../shared/ranges/items.js';
import { Lease, LeaseLost } from '../../../shared/ranges/lease.js';
import { createPass, rangesOf } from '../../../shared/ranges/pass.js';
import { openSqliteStore } from '../../../shared/store/sqlite-store.js';
import { tempFolder } from '../../support/cli.js';

const dataset = { id: 0, throughput: { owner: 'owner' } } as Dataset;

async function oneRange() {
  const store = openSqliteStore(tempFolder());
  const shelf = { store, partition: 'test' };
  const pass = await createPass(shelf, 'copy', [{ dataset, bounds: '', size: 9 }]);
  const stored = async () => (await rangesOf(shelf, pass).next()).value;
  return {
    take: async () => (await Lease.take(shelf, 'run', await stored()))!,
    /** The stored count of rejects, and the stored list. */
    rejects: async () => [
      (await stored()).value.counts.rejected,
      (await pageOfItems<{ key: string }>(shelf, [pass], { limit: 9 })).items.map(({ key }) => key),
    ],
    failOnce(applied: boolean) {
      const replace = store.replace;
      store.replace = async (...request) => {
        store.replace = replace;
        if (applied) await store.replace(...request);
        throw new Error('No answer.');
      };
    },
  };
}

const reject = (lease: Lease, key: string) =>
  lease.advance({ cursor: key, counts: { rejected: 1 }, items: [{ key }] });

for (const applied of [true, false]) {
  test(`list and count agree after a checkpoint that failed and was ${applied ? '' : 'not '}applied`, async () => {
    const { take, rejects, failOnce } = await oneRange();
    const lease = await take();
    reject(lease, 'a');
    failOnce(applied);
    await assert.rejects(lease.checkpoint(), /No answer/);
    reject(lease, 'b');
    await lease.checkpoint();
    assert.deepEqual(await rejects(), [2, ['a', 'b']]);
  });
}

test('a holder that was replaced changes nothing, even after a checkpoint of unknown outcome', async () => {
  const { take, rejects, failOnce } = await oneRange();
  const first = await take();
  reject(first, 'a');
  failOnce(true);
  await assert.rejects(first.checkpoint(), /No answer/);
  const second = await take();
  reject(first, 'b');
  reject(second, 'b');
  await second.checkpoint();
  await assert.rejects(first.checkpoint(), LeaseLost);
  await assert.rejects(first.checkpoint(), LeaseLost);
  assert.deepEqual(await rejects(), [2, ['a', 'b']]);
});
