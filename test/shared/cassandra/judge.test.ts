import assert from 'node:assert/strict';
import { test } from 'node:test';
import { testKeyspace } from './harness.js';

const { judge, from } = await testKeyspace('judge');

test('the judge sees each kind of damage, and nothing else', async () => {
  const rows: [string, string, string?][] = [
    ['1, {1}, [1]) USING TIMESTAMP 5', '1, {1}, [1]) USING TIMESTAMP 5'],
    ['null, null, [1]) USING TIMESTAMP 5', 'null, null, [1]) USING TIMESTAMP 100005'],
    ['null, null, [1]) USING TIMESTAMP 5', 'null, null, [1]) USING TIMESTAMP 100006', 'l: write time'],
    ['null, null, [1]) USING TIMESTAMP 5', 'null, null, [1, 1]) USING TIMESTAMP 5', 'l: value'],
    ['blobAsInt(0x), null, null)', 'null, null, null)', 'v: value'],
    ['null, {1}, null) USING TIMESTAMP 5', 'null, {1}, null) USING TIMESTAMP 6', 's: write time'],
    ['1, null, null) USING TIMESTAMP 5 AND TTL 900', '1, null, null) USING TIMESTAMP 5', 'v: expiry'],
    [
      'null, {1}, null) USING TIMESTAMP 5 AND TTL 900',
      'null, {1}, null) USING TIMESTAMP 5 AND TTL 9000',
      's: expiry',
    ],
  ];
  for (const side of [0, 1]) {
    const table = `${from}.t${side}`;
    await judge.run(
      `CREATE TABLE ${table} (id tinyint PRIMARY KEY, v int, s set<int>, l list<int>)`,
      `INSERT INTO ${table} (id) VALUES (${8 + side})`,
      ...rows.map((row, id) => `INSERT INTO ${table} (id, v, s, l) VALUES (${id}, ${row[side]}`),
    );
  }
  const found = (await judge.differences(`${from}.t0`, `${from}.t1`)).sort();
  const expected = [
    ...rows.flatMap(([, , damage], id) => (damage ? [`0x0${id} ${damage}`] : [])),
    '0x08 is missing',
    '0x09 is extra',
  ];
  assert.deepEqual(
    found.map((line, index) => line.slice(0, expected[index]?.length)),
    expected,
  );
});
