import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startCassandraSimulator } from '../../../local/simulator/cassandra/simulator.js';
import type { Inspection } from '../../../shared/database/database.js';
import { connect, copy, fill, open, readAll, REPLICATION, testKeyspace } from './harness.js';

const { server, judge, from, to, defer } = await testKeyspace('inspect');
const simulator = await startCassandraSimulator({ upstream: server.uri, metered: false });
const older = await startCassandraSimulator({ upstream: server.uri, cosmos: false, releaseVersion: '4.1.7' });
const connection = await connect(older.uri, simulator.uri);
defer(() => Promise.all([simulator.stop(), older.stop()]));
defer(() => connection.close());

const codes = ({ findings }: Inspection) => findings.map(({ severity, code }) => `${severity} ${code}`);
const inspect = (name: string, settings = {}, job = {}) =>
  open(connection, `${from}.${name}`, `${to}.${name}`, settings, job);

await judge.run(
  `CREATE KEYSPACE ${to} ${REPLICATION}`,
  `CREATE TABLE ${from}.plain (p int, c int, v text, PRIMARY KEY (p, c))`,
  `INSERT INTO ${from}.plain (p, c, v) VALUES (1, 1, 'v')`,
);

test('sizes come from samples, with narrow, wide and skewed partitions alike', async () => {
  for (const [name, partitionOf] of Object.entries({
    narrow: (n: number) => n,
    wide: (n: number) => n % 20,
    skewed: (n: number) => (n % 2) * n,
  })) {
    await judge.run(`CREATE TABLE ${from}.${name} (p int, c int, v text, PRIMARY KEY (p, c))`);
    await fill(
      judge,
      6000,
      (n) => `INSERT INTO ${from}.${name} (p, c, v) VALUES (${partitionOf(n)}, ${n}, '${'x'.repeat(92)}')`,
    );
    const { records, bytes } = (await inspect(name)).inspection;
    assert.ok(records > 5000 && records < 7000, `${name}: ${records}`);
    assert.equal(bytes, records * 100);
  }
  assert.equal(older.stats().statements.count, 0);
  assert.equal(older.stats().writes.attempted + simulator.stats().writes.attempted, 0);
  assert.equal(older.stats().statements.create + simulator.stats().statements.create, 0);
});

test('before Cassandra 5, a collection takes the newest write time of its row, and a finding says so', async () => {
  await judge.run(
    `CREATE TABLE ${from}.old (id int PRIMARY KEY, v int, tags set<int>, l list<int>, f frozen<set<int>>)`,
    `INSERT INTO ${from}.old (id, v, tags, l, f) VALUES (1, 1, {1}, [1], {1}) USING TIMESTAMP 1000`,
  );
  const { access, inspection } = await inspect('old');
  assert.deepEqual(codes(inspection), ['warning stamps-unreadable']);
  assert.match(inspection.findings[0]!.message, /TTLs of l, tags;/);
  await copy(access);
  await copy(access, { attempt: 2 });
  await judge.assertIdentical(`${from}.old`, `${to}.old`);
});

test('types that Cosmos DB lacks are a blocker, also inside other types', async () => {
  await judge.run(
    `CREATE TYPE ${from}.lap (took duration)`,
    `CREATE TABLE ${from}.odd (id int PRIMARY KEY, laps list<frozen<lap>>, embedding vector<float, 3>)`,
  );
  const { inspection } = await inspect('odd', { preserve: false });
  assert.deepEqual(codes(inspection), ['blocker unsupported-type']);
  assert.match(inspection.findings[0]!.message, /embedding \(vector<float, 3>\), took \(duration\)/);
});

test('an incompatible table is a blocker that names each difference, and stays refused when it is waived', async () => {
  await judge.run(
    `CREATE TYPE ${from}.point (x int)`,
    `CREATE TYPE ${to}.point (x text)`,
    `CREATE TABLE ${from}.clash (p int, c int, a int, b set<int>, gone int, at point, PRIMARY KEY (p, c))`,
    `CREATE TABLE ${to}.clash (p int, c bigint, a int STATIC, b frozen<set<int>>, at point, more int, PRIMARY KEY (p, c))`,
  );
  const { access, inspection } = await inspect('clash', { preserve: false });
  assert.deepEqual(codes(inspection), ['blocker incompatible-table']);
  const message =
    /key is \(c bigint\), not \(c int\).*a int static, not a int.*b frozen.*lacks the column gone.*type point/;
  assert.match(inspection.findings[0]!.message, message);
  await assert.rejects(access.prepare(), { name: 'Refusal', message });
});

test('a new table gets the clustering order, the default TTL and its types in order', async () => {
  await judge.run(
    `CREATE TYPE ${from}.z_inner (n int)`,
    `CREATE TYPE ${from}.a_outer (parts map<text, frozen<z_inner>>)`,
    `CREATE TABLE ${from}.shaped (p int, q text, c int, d int, v frozen<a_outer>, PRIMARY KEY ((q, p), d, c))
      WITH CLUSTERING ORDER BY (d DESC, c ASC) AND default_time_to_live = 777 AND gc_grace_seconds = 99`,
  );
  await (await inspect('shaped')).access.prepare();
  const schemaOf = async (keyspace: string) => {
    const where = `WHERE keyspace_name = '${keyspace}' AND table_name = 'shaped'`;
    return [
      await judge.query(
        `SELECT column_name, kind, position, clustering_order, type FROM system_schema.columns ${where}`,
      ),
      await judge.query(`SELECT default_time_to_live FROM system_schema.tables ${where}`),
    ];
  };
  assert.deepEqual(await schemaOf(to), await schemaOf(from));
});

test('COMPACT STORAGE tables arrive without their hidden columns', async () => {
  await judge.run(
    `CREATE TABLE ${from}.thin (id int PRIMARY KEY, a text, b int) WITH COMPACT STORAGE`,
    `CREATE TABLE ${from}.dense (p int, c int, PRIMARY KEY (p, c)) WITH COMPACT STORAGE`,
    `INSERT INTO ${from}.thin (id, a) VALUES (1, 'a')`,
    `INSERT INTO ${from}.dense (p, c) VALUES (1, 2)`,
  );
  for (const name of ['thin', 'dense']) {
    const { access, inspection } = await inspect(name);
    assert.ok(codes(inspection).includes('note compact-storage'));
    assert.deepEqual(await copy(access), { written: 1 });
    assert.deepEqual(
      await judge.query(`SELECT * FROM ${to}.${name}`),
      await judge.query(`SELECT * FROM ${from}.${name}`),
    );
  }
});

test('RU/s are known only for what the job creates with a figure, and shared where the job says so', async () => {
  const job = { databaseThroughput: { autoscaleMax: 4000 } };
  const into = (name: string, settings = {}) =>
    open(connection, `${from}.plain`, `${to}_shared.${name}`, settings, job);
  const opened = [await into('a'), await into('b'), await into('own', { throughput: 700 })];
  await Promise.all(opened.map(({ access }) => access.prepare()));
  for (const [index, name] of ['a', 'b', 'own'].entries()) {
    const { owner, ruPerSecond } = simulator.throughputOf(`${to}_shared.${name}`)!;
    assert.equal(ruPerSecond, name === 'own' ? 700 : 4000);
    assert.deepEqual(await opened[index]!.access.throughput(), {
      owner,
      metered: true,
      ruPerSecond,
      assumed: true,
    });
  }
  assert.deepEqual((await into('a')).inspection.throughput, { owner: `${to}_shared`, metered: true });
  assert.deepEqual((await inspect('plain')).inspection.throughput, { owner: `${to}.plain`, metered: true });
});

test('the check for cell-level options changes nothing, whether or not the target has the row', async () => {
  await (await inspect('plain')).access.prepare();
  const { access } = await inspect('plain');
  await access.prepare();
  assert.deepEqual(await readAll(access, 'target'), []);
  await copy(access);
  await access.prepare();
  await judge.assertIdentical(`${from}.plain`, `${to}.plain`);
});

test("MongoDB's settings and names that CQL cannot have are refused", async () => {
  await assert.rejects(inspect('plain', { shardKey: 'p' }), {
    name: 'Refusal',
    message: /^shardKey is a setting for MongoDB/,
  });
  await assert.rejects(inspect('plain', { splitBy: 'p' }), { name: 'Refusal', message: /^splitBy/ });
  await assert.rejects(open(connection, `${from}.plain`, `${to}.a"; DROP`), {
    name: 'Refusal',
    message: /cannot name a table/,
  });
  await assert.rejects(inspect('Plain'), { name: 'Refusal', message: /has no table/ });
});
