import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Refusal } from '../../../shared/errors.js';
import type { Entry, Store } from '../../../shared/store/store.js';

const keysOf = (entries: Entry<unknown>[]) => entries.map((entry) => entry.key);
const itemsOf = (keys: string[]) => keys.map((key) => ({ key, value: key }));
export const numbered = (count: number) =>
  Array.from({ length: count }, (_, n) => `k${String(n).padStart(5, '0')}`);

/** What the engine relies on. `newStore` makes an empty store, and returns a way to open it as often as needed. */
export function storeContract(newStore: () => () => Store) {
  it('creates a key once', async () => {
    const store = newStore()();
    assert.equal(await store.get('p', 'k'), undefined);
    const created = await store.create('p', 'k', { n: 1 });
    assert.equal(await store.create('p', 'k', { n: 2 }), undefined);
    assert.deepEqual(await store.get('p', 'k'), { key: 'k', value: { n: 1 }, version: created!.version });
    assert.equal(await store.get('P', 'k'), undefined);
  });

  it('replaces only the version that was read', async () => {
    const store = newStore()();
    const first = (await store.create('p', 'k', 1))!;
    const second = (await store.replace('p', 'k', 1, first.version))!;
    for (const version of [first.version, '*', '', 'nonsense']) {
      assert.equal(await store.replace('p', 'k', 9, version), undefined);
    }
    assert.deepEqual(await store.list('p'), [second]);
    await store.put('p', [{ key: 'k', value: 1 }]);
    assert.equal(await store.replace('p', 'k', 9, second.version), undefined);
  });

  it('does not take an old version for a key that was deleted or created again', async () => {
    const store = newStore()();
    const { version } = (await store.create('p', 'k', 1))!;
    await store.delete('p', ['k']);
    assert.equal(await store.replace('p', 'k', 2, version), undefined);
    assert.ok(await store.create('p', 'k', 1));
    assert.equal(await store.replace('p', 'k', 2, version), undefined);
  });

  it('keeps values exactly', async () => {
    const store = newStore()();
    const values = [
      ...[null, 0, false, '', 1.5, 2 ** 53 - 1, [], {}],
      ...['2026-01-02T03:04:05.000Z', { Timestamp: '2026-01-02T03:04:05+02:00' }, '007', '{"a":1}'],
      ...['\0\r\n--batch_\'"\\', '\ud800', '😀é'.repeat(30_000)],
    ];
    const keys = numbered(values.length);
    await store.put(
      'put',
      values.map((value, n) => ({ key: keys[n], value })),
    );
    for (const [n, value] of values.entries()) await store.create('create', keys[n], value);
    for (const partition of ['put', 'create']) {
      assert.deepEqual(
        (await store.list(partition)).map((entry) => entry.value),
        values,
      );
    }
  });

  it('holds values of every size, growing and shrinking', async () => {
    const store = newStore()();
    let entry = (await store.create('p', 'k', ''))!;
    for (const length of [59_998, 59_999, 70_000, 479_998, 479_999, 20_000_000, 1]) {
      const value = 'abcdefg'.repeat(length / 7 + 1).slice(0, length);
      entry = (await store.replace('p', 'k', value, entry.version))!;
      assert.ok((await store.get('p', 'k'))!.value === value, `${length} characters`);
    }
  });

  it('lists in code-unit order, by prefix, position and limit', async () => {
    const store = newStore()();
    const keys = [
      '-',
      '.',
      '..',
      '0',
      '10',
      '9',
      ':',
      'A',
      'Z',
      '_',
      'a',
      'a-',
      'a:1',
      'a:2',
      'a_',
      'az',
      'b',
    ];
    await store.put('p', itemsOf(keys.toReversed()));
    await store.put('p2', itemsOf(['a:3']));
    assert.deepEqual(keysOf(await store.list('p')), keys);
    for (const prefix of ['', 'a', 'a:', '_', 'c', "'"]) {
      for (const after of [undefined, 'A', 'a', 'a:1', 'b', "' or 'a' eq 'a"]) {
        const expected = keys.filter((key) => key.startsWith(prefix) && key > (after ?? '')).slice(0, 3);
        assert.deepEqual(keysOf(await store.list('p', { prefix, after, limit: 3 })), expected);
      }
    }
    assert.deepEqual(await store.list('p', { limit: 0 }), []);
  });

  it('puts, lists and deletes more than a page', async () => {
    const store = newStore()();
    const keys = numbered(1050);
    await store.put('p', itemsOf(keys));
    assert.deepEqual(keysOf(await store.list('p')), keys);
    assert.deepEqual(keysOf(await store.list('p', { limit: 1001 })), keys.slice(0, 1001));
    await store.delete('p', [...keys.slice(0, 120), 'absent', keys[119]]);
    assert.deepEqual(keysOf(await store.list('p')), keys.slice(120));
  });

  it('puts more bytes than a transaction holds, and lets the last of two items win', async () => {
    const store = newStore()();
    const items = numbered(12).map((key) => ({ key, value: key.repeat(70_000) }));
    const large = 'x'.repeat(600_000);
    await store.put('p', [{ key: 'k00000', value: large }, ...items, { key: 'k00001', value: large }]);
    items[1].value = large;
    const found = await store.list('p');
    assert.ok(items.every((item, n) => found[n].value === item.value));
    await store.put('p', []);
    await store.delete('p', []);
    assert.equal((await store.list('p')).length, 12);
  });

  it('takes the longest names, and refuses others before it writes', async () => {
    const store = newStore()();
    const longest = ':'.repeat(200);
    await store.create(longest, longest, 1);
    assert.equal((await store.get(longest, longest))!.value, 1);
    for (const name of ['', 'a/b', 'a b', "a'", 'é', 'k'.repeat(201)]) {
      await assert.rejects(store.put('p', itemsOf(['fine', name])), Refusal);
      await assert.rejects(store.get(name, 'k'), Refusal);
    }
    assert.deepEqual(await store.list('p'), []);
  });

  it('lets one of several racing writers win, and loses no update', async () => {
    const open = newStore();
    const stores = [open(), open(), open(), open()];
    const created = await Promise.all(stores.map((store) => store.create('p', 'count', 0)));
    assert.equal(created.filter(Boolean).length, 1);
    let conflicts = 0;
    await Promise.all(
      stores.map(async (store) => {
        for (let added = 0; added < 5;) {
          const { value, version } = (await store.get<number>('p', 'count'))!;
          if (await store.replace('p', 'count', value + 1, version)) added++;
          else conflicts++;
        }
      }),
    );
    assert.equal((await open().get('p', 'count'))!.value, 20);
    assert.ok(conflicts > 0);
  });
}
