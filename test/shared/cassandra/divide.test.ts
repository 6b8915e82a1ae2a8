import assert from 'node:assert/strict';
import { test } from 'node:test';
import { cutAfter, sliceBounds } from '../../../shared/cassandra/split.js';
import { connect, fill, open, testKeyspace } from './harness.js';

const { server, judge, from, to, defer } = await testKeyspace('divide');
const connection = await connect(server.uri, server.uri);
defer(() => connection.close());

async function table(name: string, values: string, settings = {}) {
  await judge.run(`CREATE TABLE ${from}.${name} (p int, c int, ${values}, PRIMARY KEY (p, c))`);
  return (await open(connection, `${from}.${name}`, `${to}.${name}`, settings)).access;
}

test('wherever a range is cut, its parts hold every row once', async () => {
  const access = await table('rows', 's int STATIC, v int');
  await fill(judge, 300, (n) => `INSERT INTO ${from}.rows (p, c, s, v) VALUES (${n % 30}, ${n}, 1, 1)`);
  await judge.run(`INSERT INTO ${from}.rows (p, s) VALUES (99, 1)`);
  const keysOf = async (bounds: string, cursor?: string) => {
    const page = await access.reader({ side: 'source', bounds, cursor }).next(1000);
    assert.equal(page.last, true);
    return page.records.map((row) => access.keyOf(row));
  };
  let rows = 0;
  for (const bounds of await access.split('source', 3)) {
    const all = await keysOf(bounds);
    rows += all.length;
    // Before the first row, within a partition, and at a partition's end.
    for (const read of [0, 5, 10, 11, 25]) {
      const cursor = read ? (await access.reader({ side: 'source', bounds }).next(read)).cursor : undefined;
      const [kept, ...others] = await access.divide!({ side: 'source', bounds, cursor }, 4);
      const rest = await keysOf(kept, cursor);
      assert.ok(rest.length <= 10, `the first part keeps one partition, not ${rest.length} rows`);
      assert.equal(others.length, 4);
      for (const other of others) rest.push(...(await keysOf(other)));
      assert.deepEqual(rest, all.slice(read));
    }
  }
  assert.equal(rows, 301);
});

test('a range that ends with the partition being read, or has no rows left, stays whole', async () => {
  const access = await table('wide', 'v int');
  assert.deepEqual(await access.divide!({ side: 'source', bounds: '{}' }, 4), ['{}']);
  await fill(judge, 20, (n) => `INSERT INTO ${from}.wide (p, c, v) VALUES (1, ${n}, 1)`);
  const { cursor } = await access.reader({ side: 'source', bounds: '{}' }).next(5);
  const [bounds] = await access.divide!({ side: 'source', bounds: '{}', cursor }, 4);
  assert.deepEqual(await access.divide!({ side: 'source', bounds, cursor }, 4), [bounds]);
});

test('a table whose lists keep their write times is never cut', async () => {
  assert.equal((await table('stamped', 'l list<int>')).divide, undefined);
  assert.notEqual((await table('unstamped', 'l list<int>', { preserve: false })).divide, undefined);
});

test('a slice with fewer tokens than parts gets no empty part', () => {
  const ring = { after: -1n, upTo: 2n ** 127n };
  const slice = (after: number, upTo: number) => sliceBounds(ring, BigInt(after), BigInt(upTo));
  assert.deepEqual(cutAfter(ring, slice(100, 202), 200n, 8), [
    slice(100, 200),
    slice(200, 201),
    slice(201, 202),
  ]);
});
