import assert from 'node:assert/strict';
import { test } from 'node:test';
import { bucketOf, isSampled, sumKeys, unevenBuckets } from '../../../shared/verify/key-sums.js';

const keys = Array.from({ length: 20_000 }, (_, index) => `key-${index}`);

test('only the bucket of an absent key is uneven, whatever the order', () => {
  const all = sumKeys(keys);
  assert.deepEqual(unevenBuckets(all, sumKeys(keys.toReversed())), []);
  for (const absent of keys.slice(0, 10)) {
    assert.deepEqual(unevenBuckets(all, sumKeys(keys.filter((key) => key !== absent))), [bucketOf(absent)]);
  }
});

test('samples of keys that count up have the size asked for, and are independent of each other', () => {
  const [first, second] = [1, 2].map((seed) => keys.filter((key) => isSampled(key, 0.1, seed))) as [
    string[],
    string[],
  ];
  const shared = first.filter((key) => isSampled(key, 0.1, 2));
  for (const sample of [first, second]) assert.ok(Math.abs(sample.length - 2000) < 200);
  assert.ok(Math.abs(shared.length - 200) < 60);
  assert.ok(keys.every((key) => isSampled(key, 1, 0)));
});
