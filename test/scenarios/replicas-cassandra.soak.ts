import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startRing } from '../../local/servers/cassandra-ring.js';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { fill, testKeyspace } from '../shared/cassandra/harness.js';
import { CassandraJudge } from '../support/cassandra-judge.js';
import { assertExit, detailOf, provingApp } from '../support/proof.js';

const { server, judge, to } = await testKeyspace('replicas');
const replication = (factor: number) =>
  `WITH replication = {'class': 'NetworkTopologyStrategy', 'west': ${factor}}`;

test('at RF 3 with each row on one replica, no run or repair ends clean before all rows have arrived', async (t) => {
  const ring = await startRing();
  t.after(() => ring.stop());
  const source = await CassandraJudge.connect(ring.port, { host: ring.nodes[0]!.host });
  t.after(() => source.close());
  await source.run(
    `CREATE KEYSPACE app ${replication(1)}`,
    'CREATE TABLE app.rows (p int PRIMARY KEY, v int)',
  );
  await ring.whole();
  await fill(source, 300, (p) => `INSERT INTO app.rows (p, v) VALUES (${p}, 1)`);
  await source.run(`ALTER KEYSPACE app ${replication(3)}`);
  await ring.whole();

  const app = await provingApp(t, { source: ring.uri, target: server.uri });
  let report = await app.run({ datasets: [{ from: 'app.rows', to: `${to}.rows` }] });
  assert.ok(report.totals.read < 300, 'a quorum sees only some of the rows');
  assertExit(report, 3);
  assert.match(
    detailOf(report.proof, 'source'),
    /the copy never read.*nodetool repair app.*source\.consistency: ALL/,
  );
  for (let repairs = 0; repairs < 3 && exitCodeOf(report) !== 0; repairs++) report = await app.repair();
  assertExit(report, 0);
  assert.equal(await judge.count(`${to}.rows`), 300);
  assert.equal(report.proof!.verdict, 'qualified');
});
