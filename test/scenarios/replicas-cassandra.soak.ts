import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startRing } from '../../local/servers/cassandra-ring.js';
import { freePort } from '../../local/servers/free-port.js';
import { fill, testKeyspace } from '../shared/cassandra/harness.js';
import { CassandraJudge } from '../support/cassandra-judge.js';
import { assertExit, detailOf, printed, provingApp } from '../support/proof.js';

const { server, judge, to } = await testKeyspace('replicas');
/** Far more than a plan samples, since each read spreads the rows that it sees. */
const ROWS = 20_000;
const replication = (factor: number) =>
  `WITH replication = {'class': 'NetworkTopologyStrategy', 'west': ${factor}}`;

test('at RF 3, a row or a value that only one replica has is missed by the copy, and found by the proof', async (t) => {
  const ring = await startRing();
  t.after(() => ring.stop());
  const source = await CassandraJudge.connect(ring.port, { host: ring.nodes[0]!.host, consistency: 'ALL' });
  t.after(() => source.close());
  const changeSchema = (...statements: string[]) => source.run(...statements).then(() => ring.whole());
  const [rows, values] = ['rows', 'values'].map(
    (name) => `CREATE TABLE app.${name} (p int PRIMARY KEY, v int)`,
  );
  await changeSchema(`CREATE KEYSPACE app ${replication(3)}`, rows!, values!);
  await fill(source, ROWS, (p) => `INSERT INTO app.values (p, v) VALUES (${p}, 0)`);
  await changeSchema(`ALTER KEYSPACE app ${replication(1)}`);
  for (const name of ['rows', 'values'])
    await fill(source, ROWS, (p) => `INSERT INTO app.${name} (p, v) VALUES (${p}, 1)`);
  await changeSchema(`ALTER KEYSPACE app ${replication(3)}`);
  const arrived = async (name: string) =>
    (await judge.query(`SELECT p FROM ${to}.${name} WHERE v = 1 ALLOW FILTERING`)).length;

  // A retired seed in the connection string is no replica that is down.
  const app = await provingApp(t, {
    source: ring.uri.replace('//', `//127.0.0.1:${await freePort()},`),
    target: server.uri,
  });
  const report = await app.run({ datasets: [{ from: 'app.*', to: `${to}.*` }] });
  assertExit(report, 3);
  const { missing, different } = report.verification!;
  assert.ok(missing > 0 && different > 0, `A quorum sees only some of them: ${printed(report)}`);
  assert.deepEqual([missing, different], [ROWS - (await arrived('rows')), ROWS - (await arrived('values'))]);
  assert.match(
    detailOf(report.proof, 'source'),
    /the copy never read.*nodetool repair app.*source\.consistency: ALL/,
  );

  assertExit(await app.repair(), 0);
  assert.deepEqual([await arrived('rows'), await arrived('values')], [ROWS, ROWS]);
});
