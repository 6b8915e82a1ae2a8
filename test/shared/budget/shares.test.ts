import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fairShare, nextShare } from '../../../shared/budget/shares.js';

test('modest demands are met, and the others divide the rest', () => {
  assert.equal(fairShare(1000, 100, [null, null]), 100);
  assert.equal(fairShare(1000, null, [100, null]), 450);
  assert.equal(fairShare(1000, 600, [100, null]), 450);
});

test('what nobody wants is spread evenly', () => {
  assert.equal(fairShare(1000, 100, [300]), 400);
});

test('a newcomer gets only what the others have given up', () => {
  assert.deepEqual(nextShare(1000, null, [{ share: 1000, demand: null, used: 1000 }]), {
    share: 0,
    short: true,
  });
  assert.deepEqual(nextShare(1000, null, [{ share: 500, demand: null, used: 1000 }]), {
    share: 500,
    short: false,
  });
});
