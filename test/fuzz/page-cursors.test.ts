import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { chunkKey, pageOfItems } from '../../shared/ranges/items.js';
import { openSqliteStore } from '../../shared/store/sqlite-store.js';
import { damagedText, forSeeds } from './fuzz.js';

const folder = mkdtempSync(join(tmpdir(), 'rangeferry-cursors-'));
const store = openSqliteStore(folder);
after(async () => {
  await store.close();
  rmSync(folder, { recursive: true });
});

const passes = ['a', 'b'].map((name) => ({ name, prefix: `range:${name}:`, queues: [] }));
const all: number[] = [];
for (const key of passes.flatMap(({ prefix }) => [`${prefix}0`, `${prefix}1`])) {
  const chunks = [chunkKey(key, 2, 0), chunkKey(key, 2, 1), chunkKey(key, 10, 0)].map((chunk, index) => ({
    key: chunk,
    value: Array.from({ length: 1 + index * 2 }, () => ({ n: all.push(all.length) - 1 })),
  }));
  await store.put<unknown>('m', [{ key, value: { dataset: 0, chunks: { 2: 2, 10: 1 } } }, ...chunks]);
}

async function readOn(from: string | undefined, limit: () => number): Promise<number[]> {
  const page = await pageOfItems<{ n: number }>({ store, partition: 'm' }, passes, {
    after: from,
    limit: limit(),
  });
  return [...page.items.map(({ n }) => n), ...(page.next ? await readOn(page.next, limit) : [])];
}

test('pages of any sizes give each item once, in order', () =>
  forSeeds(40, async (random) => assert.deepEqual(await readOn(undefined, () => 1 + random.below(9)), all)));

test('a damaged cursor is refused, or gives the items from some point on', () =>
  forSeeds(500, async (random) => {
    const cursor = damagedText(random, `${chunkKey('range:a:1', 2, 1)}~1`, [..."~:09az-.'%\0\né"]);
    await readOn(cursor, () => 100).then(
      (items) => assert.deepEqual(items, all.slice(all.length - items.length)),
      (error: unknown) => assert.match(String(error), /^Refusal: after:/),
    );
  }));
