import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fullName, parseName } from '../../../shared/database/names.js';
import { patternFor } from '../../../shared/job/pattern.js';
import { select, wantsDatabase } from '../../../shared/job/selection.js';
import { JOB, read } from './samples.js';

const jobOf = (datasets: (string | object)[], exclude: string[] = []) =>
  read(
    JSON.stringify({
      ...JOB,
      exclude,
      datasets: datasets.map((x) => (typeof x === 'string' ? { from: x } : x)),
    }),
  );
const chosen = (names: string[], datasets: (string | object)[], exclude?: string[]) =>
  select(jobOf(datasets, exclude), names.map(parseName)).map(({ from, to }) =>
    [...new Set([from, to].map(fullName))].join(' > '),
  );
const SHOP = ['shop.orders', 'shop.log_a', 'shop.log_b', 'crm.orders'];

test('wildcards, excludes and renames', () => {
  assert.deepEqual(chosen(SHOP, ['*.orders']), ['crm.orders', 'shop.orders']);
  assert.deepEqual(chosen(SHOP, ['shop.*'], ['*.log_*']), ['shop.orders']);
  assert.deepEqual(chosen(SHOP, [{ from: 's*.log_*', to: '*.$&*' }], ['*.*b']), ['shop.log_a > shop.$&a']);
  assert.deepEqual(chosen(SHOP, [{ from: 'crm.orders', to: 'x.old_*' }]), ['crm.orders > x.old_orders']);
  assert.throws(() => chosen(['a.aba'], ['a.ab*ba']), /matches nothing/);
});

test('an exact entry goes before a wildcard, and an earlier wildcard before a later one', () => {
  assert.deepEqual(
    chosen(SHOP, [{ from: 'shop.log*', to: 'x.*' }, 'shop.*', { from: 'shop.log_b', to: 'y.b' }]),
    ['shop.log_a > x.log_a', 'shop.orders', 'shop.log_b > y.b'],
  );
});

test('clashes and empty selections are refused', () => {
  assert.throws(() => chosen(SHOP, ['crm.orders', 'crm.orders']), /twice/);
  assert.throws(
    () => chosen(SHOP, ['crm.orders', { from: 'shop.orders', to: 'crm.*', shardKey: 'a' }]),
    /shardKey/,
  );
  assert.throws(() => chosen(SHOP, ['crm.*'], ['*.orders']), /is excluded/);
  assert.throws(() => chosen(SHOP, ['shop.Orders']), /Capitals count; it has .*shop.orders/);
});

test('each awkward name can be selected, excluded and given as a target by itself', () => {
  const tails = [
    'a',
    'A',
    'a.b',
    'a b',
    'a ',
    'a  ',
    ' a',
    'a\t',
    'a*',
    '*',
    'a\\*',
    'a\\x20',
    '注文',
    'заказы',
    '🛒',
  ];
  const names = [...tails, 'caf\u00e9', 'cafe\u0301'].map((name) => `db.${name}`).concat(' db.a');
  for (const name of names) {
    assert.deepEqual(chosen(names, [patternFor(name)]), [name]);
    assert.deepEqual(
      new Set(chosen(names, ['*.*'], [patternFor(name)])),
      new Set(names.filter((x) => x !== name)),
    );
    assert.deepEqual(chosen(['x.y'], [{ from: 'x.y', to: patternFor(name) }]), [`x.y > ${name}`]);
  }
  assert.throws(() => chosen(['db.a '], ['db.a ']), /it has db\.a\\x20\./);
});

test('an accent matches in either normal form, and the name keeps its own', () => {
  const [composed, decomposed] = ['\u00e9.caf\u00e9', 'e\u0301.cafe\u0301'];
  assert.deepEqual(chosen([decomposed], [composed, '*.*']), [decomposed]);
  assert.deepEqual(chosen([composed, 'a.b'], ['*.*'], ['e\u0301.*']), ['a.b']);
  assert.ok(wantsDatabase(jobOf([composed]), 'e\u0301'));
  assert.ok(!wantsDatabase(jobOf(['e*.x']), 'e\u0301'));
});
