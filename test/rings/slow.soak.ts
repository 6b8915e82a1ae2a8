import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startCassandraSimulator } from '../../local/simulator/cassandra/simulator.js';
import { testKeyspace } from '../shared/cassandra/harness.js';
import { serverAt } from './support.js';

const { server, judge, from } = await testKeyspace('slow');
await judge.run(`CREATE TABLE ${from}.t (id int PRIMARY KEY)`);

test("a request is waited for through the minute of Cosmos DB's server-side retry, unless it has a limit", async (t) => {
  const simulator = await startCassandraSimulator({ upstream: server.uri, metered: false });
  t.after(() => simulator.stop());
  const target = await serverAt(t, simulator.uri, 'target');
  simulator.intercept(({ table }) => (table === 't' ? { type: 'delay', ms: 61_000 } : undefined));
  const select = { query: `SELECT id FROM ${from}.t`, params: [] };
  await Promise.all([
    target.write([{ query: `INSERT INTO ${from}.t (id) VALUES (1)`, params: [] }]),
    target.read(select, 10),
    assert.rejects(target.read({ ...select, timeoutMs: 1000 }, 10), { kind: 'timeout' }),
  ]);
  assert.equal(await judge.count(`${from}.t`), 1);
  assert.deepEqual(target.absentNodes, []);
});
