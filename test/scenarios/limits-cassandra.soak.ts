// Cassandra's own limits, at their real size, and what versions before 5.0 do not tell.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startCassandra } from '../../local/servers/cassandra.js';
import { fill, REPLICATION, testKeyspace } from '../shared/cassandra/harness.js';
import { CassandraJudge } from '../support/cassandra-judge.js';
import { assertExit, assertProof, detailOf, provingApp } from '../support/proof.js';

const { server, judge, from, to } = await testKeyspace('limits');
const plain = { source: server.uri, target: server.uri };
const jobOf = (name: string) => ({ datasets: [{ from: `${from}.${name}`, to: `${to}.${name}` }] });

test('a set of 70,000 elements keeps the write time of each', async (t) => {
  await judge.run(`CREATE TABLE ${from}.large (p int PRIMARY KEY, e set<int>)`);
  await fill(
    judge,
    70_000,
    (n) => `UPDATE ${from}.large USING TIMESTAMP ${n + 1} SET e = e + {${n}} WHERE p = 1`,
  );
  assertProof((await (await provingApp(t, plain)).run(jobOf('large'))).proof, 'identical');
  await judge.assertIdentical(`${from}.large`, `${to}.large`);
});

test('110,000 deleted rows at the start of a partition hold back no other', async (t) => {
  await judge.run(`CREATE TABLE ${from}.queue (p int, c int, v int, PRIMARY KEY (p, c))`);
  await fill(judge, 200, (p) => `INSERT INTO ${from}.queue (p, c, v) VALUES (${p}, 200000, 1)`);
  await fill(judge, 110_000, (c) => `DELETE FROM ${from}.queue WHERE p = 7 AND c = ${c}`);
  const app = await provingApp(t, plain);
  assertExit(await app.run(jobOf('queue')), 3);
  assert.equal(await judge.count(`${to}.queue`), 199);
  assert.deepEqual(
    (await app.rejects()).map(({ key, code }) => [key, code]),
    [['p = 7', 'tombstones']],
  );
});

test('a run of tombstones over many partitions is stepped over', async (t) => {
  const settings = { tombstone_failure_threshold: 300, tombstone_warn_threshold: 300 };
  const strict = await startCassandra({ heapMb: 512, settings });
  t.after(() => strict.stop());
  const source = await CassandraJudge.connect(strict.port);
  t.after(() => source.close());
  await source.run(
    `CREATE KEYSPACE app ${REPLICATION}`,
    'CREATE TABLE app.gone (p int, c int, v int, PRIMARY KEY (p, c))',
  );
  await fill(source, 3000, (p) =>
    p % 1000 === 0
      ? `INSERT INTO app.gone (p, c, v) VALUES (${p}, 0, 1)`
      : `DELETE FROM app.gone WHERE p = ${p} AND c = 0`,
  );
  const app = await provingApp(t, { source: strict.uri, target: server.uri });
  const { proof } = await app.run({ datasets: [{ from: 'app.gone', to: `${to}.gone` }] });
  assertProof(proof, 'qualified', { records: 'passed', count: 'skipped' });
  assert.equal(await judge.count(`${to}.gone`), 3);
});

for (const version of ['3.11', '4.1'] as const) {
  test(`${version}: a collection takes the TTL that its row's other cells share, and a cutover sees it change`, async (t) => {
    const old = await startCassandra({ version, heapMb: 512 });
    t.after(() => old.stop());
    const source = await CassandraJudge.connect(old.port);
    t.after(() => source.close());
    const [ours, theirs] = ['app.tagged', `${to}.tagged_${version.replace('.', '')}`];
    await source.run(
      `CREATE KEYSPACE app ${REPLICATION}`,
      `CREATE TABLE ${ours} (p int PRIMARY KEY, a int, b int, e set<int>)`,
      `INSERT INTO ${ours} (p, a, b, e) VALUES (1, 1, 1, {1}) USING TIMESTAMP 1 AND TTL 9000`,
      `INSERT INTO ${ours} (p, a, e) VALUES (2, 1, {1}) USING TIMESTAMP 1`,
      `UPDATE ${ours} USING TIMESTAMP 1 AND TTL 9000 SET b = 1 WHERE p = 2`,
      `INSERT INTO ${ours} (p, e) VALUES (3, {1, 2}) USING TIMESTAMP 1`,
    );
    const app = await provingApp(t, { source: old.uri, target: server.uri });
    await app.start({ datasets: [{ from: ours, to: theirs }] });
    await source.run(`UPDATE ${ours} USING TIMESTAMP 2 SET e = e - {2} WHERE p = 3`);
    const { proof } = await app.cutOver();
    assertProof(proof, 'qualified', { records: 'passed', quiet: 'passed', lifetimes: 'skipped' });
    assert.match(detailOf(proof, 'lifetimes'), /tells no TTLs or write times of e/);
    await judge.run(`UPDATE ${theirs} USING TIMESTAMP 3 SET e = e - {1} WHERE p = 3`);
    const sets = [];
    for await (const { key, cells } of judge.rows(theirs))
      sets.push(
        `${key} ${cells.e!.expiries.map((expiry) => (expiry ? 'expires' : 'stays')).join() || 'none'}`,
      );
    assert.deepEqual(sets.sort(), ['0x00000001 expires', '0x00000002 stays', '0x00000003 none']);
  });
}
