import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startCassandraSimulator } from '../../../local/simulator/cassandra/simulator.js';
import { connect, copy, open, readAll, testKeyspace } from './harness.js';
import { RandomTables } from './random-tables.js';

const SEEDS = Number(process.env.RANGEFERRY_SEEDS ?? 6);

const { server, judge, from, to, defer } = await testKeyspace('property');
const simulator = await startCassandraSimulator({ upstream: server.uri, metered: false });
defer(() => simulator.stop());
const [plain, cosmos] = [await connect(server.uri, server.uri), await connect(server.uri, simulator.uri)];
defer(() => Promise.all([plain.close(), cosmos.close()]));

for (let seed = 1; seed <= SEEDS; seed++) {
  const intoCosmos = seed % 2 === 0;
  test(`seed ${seed}: a random table arrives in ${intoCosmos ? 'Cosmos DB' : 'Cassandra'} with its bytes, TTLs and write times`, async () => {
    const [source, target] = [`${from}.t${seed}`, `${to}.t${seed}`];
    await new RandomTables(judge, from, seed * 7919, !intoCosmos).create(`t${seed}`, 45);
    const connection = intoCosmos ? cosmos : plain;
    const { access } = await open(connection, source, target);
    const written = await judge.count(source);
    assert.ok(written > 0);

    assert.deepEqual(await copy(access, { page: 2 }), { written });
    await judge.assertIdentical(source, target);

    assert.deepEqual(await copy(access, { attempt: 2 }), { written });
    await judge.assertIdentical(source, target);

    const again = await open(connection, source, target, {}, { onConflict: 'replace' });
    assert.deepEqual(
      again.inspection.findings.filter(({ severity }) => severity === 'blocker'),
      [],
    );
    assert.deepEqual(await copy(again.access), { written });
    await judge.assertIdentical(source, target);

    const keys = (await readAll(access, 'target', { keysOnly: true })).map((row) => access.keyOf(row));
    const { records } = await access.lookup('source', keys);
    assert.equal(keys.length, written);
    assert.deepEqual(
      records.map((row) => row && access.keyOf(row)),
      keys,
    );
    assert.equal(new Set(keys.map((key) => access.describeKey(key))).size, written);
  });
}
