import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Refusal } from '../../../shared/errors.js';
import { connect, copy, fill, open, readAll, testKeyspace } from './harness.js';

const { server, judge, from, to, defer } = await testKeyspace('filter');
const connection = await connect(server.uri, server.uri);
defer(() => connection.close());

const INJECTION = "x'; DROP TABLE events; --";
const UUID = '123e4567-e89b-12d3-a456-42661417400';
await judge.run(`CREATE TABLE ${from}.events (region text, shard int, at timestamp, day date, clock time,
  price decimal, big varint, ratio float, live boolean, id uuid, ip inet, raw blob, note text, tags set<text>,
  PRIMARY KEY ((region, shard), at))`);
await fill(
  judge,
  10,
  (
    n,
  ) => `INSERT INTO ${from}.events (region, shard, at, day, clock, price, big, ratio, live, id, ip, raw, note)
  VALUES ('${n < 6 ? 'eu' : 'us'}', ${n % 2}, '2025-01-01T0${n}:00:00Z', '${1965 + n}-03-01', '0${n}:30:00', ${n - 3}.50,
  ${n - 5}000000000000000000000, ${n}.1, ${n < 3}, ${UUID}${n}, '192.0.2.${n}', 0x0${n}, ${n === 7 ? `$$${INJECTION}$$` : 'null'})`,
);

const openWith = (filter: Record<string, unknown>) =>
  open(connection, `${from}.events`, `${to}.events`, { filter });

for (const [filter, hours] of [
  [{ region: 'us' }, [6, 7, 8, 9]],
  [{ region: { $in: ['eu', 'eu', 'moon'] }, shard: 1 }, [1, 3, 5]],
  [{ at: { $gte: '2025-01-01T03:00:00+01:00', $lt: '2025-01-01T04:00:00Z' } }, [2, 3]],
  [{ day: { $gt: '1968-03-01', $lte: '1971-03-01' } }, [4, 5, 6]],
  [{ clock: { $lt: '01:30:00.001' } }, [0, 1]],
  [{ price: 1.5 }, [4]],
  [{ price: { $lt: '-1.499' } }, [0, 1, 2]],
  [{ big: { $lt: '-3999999999999999999999' } }, [0, 1]],
  [{ ratio: 3.1 }, [3]],
  [{ live: true, shard: 0 }, [0, 2]],
  [{ id: `${UUID}8` }, [8]],
  [{ ip: '192.0.2.9' }, [9]],
  [{ raw: { $gt: '0x08' } }, [9]],
  [{ note: INJECTION }, [7]],
] as const) {
  test(`${JSON.stringify(filter)} reads the matching rows`, async () => {
    const { access, inspection } = await openWith(filter);
    const keys = (await readAll(access, 'source', { page: 2 })).map((row) =>
      access.describeKey(access.keyOf(row)),
    );
    assert.deepEqual(keys.map((key) => Number(/T(\d\d)/.exec(key)![1])).sort(), hours);
    assert.equal(inspection.records, hours.length);
  });
}

for (const [filter, problem] of [
  [{ 'region = 1 OR': 1 }, /is not a column; the columns are region, shard, at/],
  [{ shard: 'one' }, /"shard" has the type int/],
  [{ shard: 2 ** 31 }, /fits 32 bits/],
  [{ big: 1e21 }, /"big" has the type varint/],
  [{ note: null }, /"note" has the type text/],
  [{ day: '2025-02-30' }, /like "2025-01-31"/],
  [{ at: '2025-01-01T00:00:00' }, /time zone/],
  [{ shard: { $regex: '1' } }, /unknown operator/],
  [{ shard: { $in: 1 } }, /needs a list/],
  [{ shard: {} }, /needs a value/],
  [{ id: { $gt: `${UUID}0` } }, /only \$eq and \$in/],
  [{ tags: 'a' }, /only scalars/],
] as const) {
  test(`${JSON.stringify(filter)} is refused`, async () => {
    await assert.rejects(
      openWith(filter),
      (error: Error) => error instanceof Refusal && problem.test(error.message),
    );
  });
}

test('a filter that names whole partition keys reads only those, and limits look-ups in the source alone', async () => {
  const { access } = await openWith({ region: 'eu', shard: { $in: [0, 1] }, live: true });
  assert.equal((await access.split('source', 50)).length, 2);
  assert.deepEqual(await copy(access), { written: 3 });
  await judge.run(`INSERT INTO ${to}.events (region, shard, at) VALUES ('us', 1, '2025-01-01T09:00:00Z')`);

  const keys = (await readAll(access, 'target')).map((row) => access.keyOf(row));
  assert.equal((await access.lookup('target', keys)).records.filter(Boolean).length, 4);
  assert.equal((await access.lookup('source', keys)).records.filter(Boolean).length, 3);
});
