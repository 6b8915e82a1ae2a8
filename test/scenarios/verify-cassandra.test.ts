import assert from 'node:assert/strict';
import { test } from 'node:test';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { startCassandraSimulator } from '../../local/simulator/cassandra/simulator.js';
import { fill, REPLICATION, testKeyspace } from '../shared/cassandra/harness.js';
import { RandomTables } from '../shared/cassandra/random-tables.js';
import { Random } from '../support/random.js';
import { figures, verifyingApp } from '../support/verifying.js';

const SEEDS = Number(process.env.RANGEFERRY_SEEDS ?? 2);
const { server, judge, from, to, defer } = await testKeyspace('verify');
await judge.run(`CREATE KEYSPACE ${to} ${REPLICATION}`);
const simulator = await startCassandraSimulator({ upstream: server.uri, metered: false });
defer(() => simulator.stop());
const plain = { source: server.uri, target: server.uri };
const cosmos = { source: server.uri, target: simulator.uri };

function names(table: string, settings = {}) {
  const [source, target] = [`${from}.${table}`, `${to}.${table}`];
  return { source, target, job: { datasets: [{ from: source, to: target, ...settings }] } };
}

for (let seed = 1; seed <= SEEDS; seed++) {
  test(`seed ${seed}: exactly the damage is found, and a repair leaves none`, async (t) => {
    const random = new Random(seed);
    const intoCosmos = seed % 2 === 0;
    const { source, target, job } = names(`p${seed}`, {
      ranges: 4,
      ...(intoCosmos && { throughput: 10_000 }),
    });
    await judge.run(
      `CREATE TABLE ${source} (p int, c int, b blob, d decimal, l list<int>, m map<int, int>, gap text, PRIMARY KEY (p, c))`,
    );
    const stamp = 'USING TIMESTAMP 1700000000000000 AND TTL 90000';
    const count = 120;
    await fill(
      judge,
      count,
      (i) =>
        `INSERT INTO ${source} (p, c, b, d, l, m) VALUES (${i >> 1}, ${i & 1}, 0xa0a0, 7, [1, 2], {1: 1}) ${stamp}`,
    );
    const app = await verifyingApp(t, intoCosmos ? cosmos : plain);
    assert.equal((await app.run(job)).verification?.identical, true);

    // In the order of the ring, so that the first and last row of the table are among the damaged.
    const keys = (await judge.query(`SELECT p, c FROM ${source}`)).map((row) =>
      row.map((cell) => cell!.readInt32BE()),
    );
    const victims = [...new Set([0, count - 1, ...Array.from({ length: 24 }, () => random.below(count))])];
    const expected: string[] = [];
    const first = random.below(10);
    for (const [index, victim] of victims.entries()) {
      const [p, c] = keys[victim] as [number, number];
      const where = `p = ${p} AND c = ${c}`;
      const set = (clause: string, using = 'USING TTL 90000') =>
        `UPDATE ${target} ${using} SET ${clause} WHERE ${where}`;
      const damages = [
        [`different ${where} b`, set(`b = 0x${(0xa0a0 ^ (1 << random.below(16))).toString(16)}`)],
        [`different ${where} d`, set('d = 7.0', `USING TIMESTAMP ${Date.now() + 1e7}000`)],
        [`different ${where} l`, set('l = l + [1]')],
        [`different ${where} m`, set('m[2] = 2')],
        [`different ${where} gap`, set("gap = ''")],
        [`different ${where} b`, set('b = null')],
        [`different ${where} ttl(b)`, set('b = 0xa0a0', 'USING TTL 80000')],
        [
          `different ${where} writetime(b)`,
          set('b = 0xa0a0', 'USING TIMESTAMP 1700000000000001 AND TTL LEFT'),
        ],
        [`missing ${where}`, `DELETE FROM ${target} WHERE ${where}`],
        [`extra p = ${p} AND c = ${c + 2}`, `INSERT INTO ${target} (p, c) VALUES (${p}, ${c + 2})`],
      ];
      const [finding, damage] = damages[(first + index) % damages.length] as [string, string];
      const left = (await judge.query(`SELECT ttl(b) FROM ${source} WHERE ${where}`))[0]![0]!.readInt32BE();
      await judge.run(damage.replace('LEFT', String(left)));
      expected.push(finding);
    }
    assert.equal(exitCodeOf(await app.verify(job)), 3);
    assert.deepEqual(await app.found(), expected.sort());

    const repaired = await app.repair({ deleteExtra: true });
    assert.deepEqual(figures(repaired), { compared: count, missing: 0, different: 0, extra: 0 });
    await judge.assertIdentical(source, target, { stamps: false });
    for (const [ttl] of await judge.query(`SELECT ttl(b) FROM ${target}`))
      assert.ok(ttl!.readInt32BE() > 85_000);
    assert.equal((await app.verify(job)).verification?.identical, true);
  });

  test(`seed ${seed}: a random table is verified, and repaired after its partitions were deleted`, async (t) => {
    const { source, target, job } = names(`r${seed}`, { throughput: 10_000 });
    await new RandomTables(judge, from, seed * 104_729, seed % 2 === 1).create(`r${seed}`, 30);
    const app = await verifyingApp(t, seed % 2 === 0 ? cosmos : plain);
    const copied = await app.run(job);
    assert.deepEqual([await app.found(), copied.verification?.identical], [[], true]);
    const columns = await judge.query(
      `SELECT column_name, kind FROM system_schema.columns WHERE keyspace_name = '${from}' AND table_name = 'r${seed}'`,
    );
    const key = columns
      .filter(([, kind]) => String(kind) === 'partition_key')
      .map(([name]) => `"${String(name).replaceAll('"', '""')}"`);
    for (const values of (await judge.query(`SELECT ${key.join()} FROM ${source}`)).slice(5))
      await judge.query(
        `DELETE FROM ${target} WHERE ${key.map((name) => `${name} = ?`).join(' AND ')}`,
        values,
      );
    const missing = (await judge.count(source)) - (await judge.count(target));
    assert.ok(missing > 0);
    assert.equal((await app.verify(job)).verification?.missing, missing);
    const repaired = await app.repair();
    assert.deepEqual([await app.found(), repaired.repair?.rewritten], [[], missing]);
    await judge.assertIdentical(source, target, { stamps: false });
  });
}

test('static values are repaired once, go with an extra partition, and make no extra of an emptied one', async (t) => {
  const { source, target, job } = names('statics');
  await judge.run(`CREATE TABLE ${source} (p int, c int, s list<int> STATIC, v int, PRIMARY KEY (p, c))`);
  await fill(judge, 3, (p) => `UPDATE ${source} SET s = [1, 2] WHERE p = ${p}`);
  await fill(judge, 4, (i) => `INSERT INTO ${source} (p, c, v) VALUES (${i >> 1}, ${i & 1}, 1)`);
  const app = await verifyingApp(t, plain);
  await app.run(job);
  await judge.run(
    `UPDATE ${target} SET s = [9], v = 9 WHERE p = 0 AND c = 1`,
    `DELETE FROM ${target} WHERE p = 1 AND c >= 0`,
    `DELETE FROM ${target} WHERE p = 2`,
    `INSERT INTO ${target} (p, c, s) VALUES (7, 0, [1])`,
    `INSERT INTO ${target} (p, s) VALUES (8, [1])`,
  );
  await app.verify(job);
  assert.deepEqual(await app.found(), [
    'different p = 0 AND c = 0 s',
    'different p = 0 AND c = 1 s v',
    'extra p = 7 AND c = 0',
    'extra p = 8',
    'missing p = 1 AND c = 0',
    'missing p = 1 AND c = 1',
    'missing p = 2',
  ]);
  assert.equal(exitCodeOf(await app.repair({ deleteExtra: true })), 0);
  await judge.assertIdentical(source, target, { stamps: false });
});

test('counters are put right, and a row that changed since is left alone', async (t) => {
  const { source, target, job } = names('counts');
  await judge.run(`CREATE TABLE ${source} (p int PRIMARY KEY, n counter)`);
  for (const p of [0, 1]) await judge.run(`UPDATE ${source} SET n = n + 5 WHERE p = ${p}`);
  const app = await verifyingApp(t, plain);
  await app.run(job);
  await judge.run(
    `UPDATE ${target} SET n = n + 1 WHERE p IN (0, 1)`,
    `UPDATE ${source} SET n = n + 3 WHERE p = 2`,
  );
  await app.verify(job);
  await judge.run(`UPDATE ${target} SET n = n + 1 WHERE p = 1`);
  const { repair } = await app.repair();
  assert.deepEqual([repair?.rewritten, repair?.changed], [2, 1]);
  const totals = await judge.query(`SELECT n FROM ${target} WHERE p IN (0, 1, 2)`);
  assert.deepEqual(
    totals.map(([n]) => n!.readBigInt64BE()),
    [5n, 7n, 3n],
  );
  const { items } = await app.operations.kept('test', { limit: 10 });
  assert.match(JSON.stringify(items), /"p = 0".*"0x0000000000000006"/);
});

test('what is about to expire is no difference, a filter bounds the extras, and another type is no copy', async (t) => {
  const { source, target, job } = names('fading', { filter: { p: { $lt: 100 } } });
  const both = (cql: (table: string) => string) => judge.run(cql(source), cql(target));
  await both((table) => `CREATE TABLE ${table} (p int PRIMARY KEY, v int, tags set<int>)`);
  await both((table) => `INSERT INTO ${table} (p, tags) VALUES (0, {1}) USING TIMESTAMP 5`);
  await judge.run(
    `INSERT INTO ${source} (p, v) VALUES (3, 1) USING TTL 5000`,
    ...[4, 400].map((p) => `INSERT INTO ${target} (p, v) VALUES (${p}, 1)`),
    `UPDATE ${target} USING TTL 14 SET v = 1, tags = tags + {0} WHERE p = 0`,
    `INSERT INTO ${source} (p, v) VALUES (1, 1) USING TTL 14`,
    `INSERT INTO ${target} (p, v) VALUES (2, 1) USING TTL 14`,
  );
  const app = await verifyingApp(t, plain);
  const report = await app.verify(job);
  assert.deepEqual(await app.found(), ['extra p = 4', 'missing p = 3']);
  // On a slow machine they may be gone before they are read.
  const alive = (await judge.query(`SELECT p FROM ${source} WHERE p = 1`)).length > 0;
  assert.ok(alive ? report.verification!.expired === 2 : report.verification!.expired <= 2);

  await judge.run(`CREATE TABLE ${to}.floats (p int PRIMARY KEY, v float, tags set<int>)`);
  const retyped = await app.verify({ datasets: [{ from: source, to: `${to}.floats` }] });
  assert.match(retyped.verification!.schema[0]!.message, /v float, not v int/);
  assert.equal(exitCodeOf(retyped), 3);
  assert.match((await app.repair()).error!.message, /incompatible-table/);
});
