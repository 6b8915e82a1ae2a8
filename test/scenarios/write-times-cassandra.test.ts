import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { startCassandraSimulator } from '../../local/simulator/cassandra/simulator.js';
import { fill, testKeyspace } from '../shared/cassandra/harness.js';
import { assertExit, assertProof, assertSafe, detailOf, provingApp } from '../support/proof.js';

const { server, judge, from, to, defer } = await testKeyspace('times');
const simulator = await startCassandraSimulator({ upstream: server.uri, metered: false });
defer(() => simulator.stop());
const plain = { source: server.uri, target: server.uri };
await judge.run(`CREATE TYPE ${from}.pair (x int, y int)`);

/** A table whose application stamps each write one tick after the one before. */
async function ticking(name: string, columns: string, firstTick: bigint) {
  const [source, target] = [`${from}.${name}`, `${to}.${name}`];
  await judge.run(`CREATE TABLE ${source} (${columns})`);
  let tick = firstTick;
  const step = async (tables: string[], statements: string[]) => {
    const using = `USING TIMESTAMP ${tick++}`;
    for (const table of tables)
      await judge.run(...statements.map((cql) => cql.replace('$t', table).replace('$u', using)));
  };
  return {
    source,
    target,
    dataset: { from: source, to: target },
    write: (...statements: string[]) => step([source], statements),
    /** The same next writes on both sides must leave the same values. */
    async assertSameEffect(...statements: string[]) {
      await step([source, target], statements);
      await judge.assertIdentical(source, target, { stamps: false });
    },
  };
}

const COLUMNS =
  'p int, c int, s int STATIC, a int, b int, l list<int>, e set<int>, m map<int, int>, u pair, PRIMARY KEY (p, c)';
const PARTITIONS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];
const insert = (p: number, n: number) =>
  `INSERT INTO $t (p, c, s, a, b, l, e, m, u) VALUES (${p}, 0, ${n}, ${n}, ${n}, [${n}], {${n}, 50}, {${n}: 1, 50: 1}, {x: ${n}, y: 1}) $u`;
const CHANGES = [
  'UPDATE $t $u SET a = 8, s = 8 WHERE p = 0 AND c = 0',
  'DELETE FROM $t $u WHERE p = 1',
  'DELETE FROM $t $u WHERE p = 2 AND c >= 0',
  'DELETE b, l, s FROM $t $u WHERE p = 3 AND c = 0',
  'UPDATE $t $u SET e = e - {50}, m = m - {50}, u.y = null WHERE p = 4 AND c = 0',
  'UPDATE $t $u SET l = l + [7], e = e + {7}, m[50] = 7 WHERE p = 5 AND c = 0',
  'UPDATE $t $u SET l = [7], e = {7} WHERE p = 6 AND c = 0',
  insert(9, 7),
];
// With lower values than before, which lose a tie.
const NEXT = PARTITIONS.map((p) => insert(p, 1));
const CLOCKS = {
  ticks: 1n,
  millis: 1_700_000_000_000n,
  seeded: 1_700_000_000_000_000n,
  nanos: 1_900_000_000_000_000_000n,
};

async function everyClock(prefix: string) {
  const tables = [];
  for (const [name, first] of Object.entries(CLOCKS))
    tables.push(await ticking(`${prefix}_${name}`, COLUMNS, first));
  for (const table of tables) await table.write(...PARTITIONS.slice(0, -1).map((p) => insert(p, 9)));
  return { tables, datasets: tables.map(({ dataset }) => dataset) };
}

test('after a sync and a cutover the next write has the same effect on both sides, by any clock', async (t) => {
  const { tables, datasets } = await everyClock('online');
  const app = await provingApp(t, plain);
  await app.start({ datasets });
  for (const table of tables) await table.write(...CHANGES);
  await app.caughtUp();
  const report = await app.cutOver();
  for (const table of tables) await judge.assertIdentical(table.source, table.target);
  for (const table of tables) await table.assertSameEffect(...NEXT);
  assertSafe(report);
});

test('so it has after a repair, and the proof counts the rows that had to go above a stranger', async (t) => {
  const { tables, datasets } = await everyClock('repaired');
  const app = await provingApp(t, plain);
  await app.run({ datasets });
  for (const table of tables) await table.write(...CHANGES);
  await app.verify();
  assertProof((await app.repair({ deleteExtra: true })).proof, 'identical');
  for (const table of tables) await table.assertSameEffect(...NEXT);

  const { source, target } = tables[0]!;
  await judge.run(
    `UPDATE ${target} SET a = 0 WHERE p = 1 AND c = 0`,
    `DELETE FROM ${target} WHERE p = 2 AND c = 0`,
  );
  await app.verify();
  const report = await app.repair();
  assertProof(report.proof, 'qualified', { records: 'passed', lifetimes: 'skipped' });
  assert.match(detailOf(report.proof, 'lifetimes'), /repaired_ticks 2 rows had to be retimed/);
  await judge.assertIdentical(source, target, { stamps: false });
  const [[time]] = (await judge.query(`SELECT writetime(b) FROM ${target} WHERE p = 1`)) as [[Buffer]];
  assert.equal(time.readBigInt64BE(), 3n, 'a column that was right keeps its time');
});

test('a repair of a part of a row leaves the rest, and the row itself, as they are in the source', async (t) => {
  const { source, target, dataset, write } = await ticking(
    'parts',
    'p int PRIMARY KEY, a int, b int, m map<int, int>',
    1n,
  );
  await write('INSERT INTO $t (p, a, b) VALUES (1, 1, 1) $u', 'UPDATE $t $u SET m[1] = 1 WHERE p = 2');
  await judge.run(`UPDATE ${source} USING TIMESTAMP 100 SET m[2] = 1 WHERE p = 2`);
  const app = await provingApp(t, plain);
  await app.run({ datasets: [dataset] });
  await write('UPDATE $t $u AND TTL 3 SET b = 2 WHERE p = 1', 'DELETE m[1] FROM $t $u WHERE p = 2');
  const expired = sleep(4000);
  await app.verify();
  assertProof((await app.repair()).proof, 'identical');
  await expired;
  for (const table of [source, target]) {
    await judge.run(
      `DELETE a FROM ${table} USING TIMESTAMP 3 WHERE p = 1`,
      `UPDATE ${table} USING TIMESTAMP 3 SET m[1] = 7 WHERE p = 2`,
    );
  }
  await judge.assertIdentical(source, target);
});

test('whole rows and parts of rows with the same columns each get their own statement', async (t) => {
  const { source, target, dataset, write } = await ticking('alike', 'p int PRIMARY KEY, a int, b int', 1n);
  await write(...PARTITIONS.map((p) => `INSERT INTO $t (p, a) VALUES (${p}, 1) $u`));
  const app = await provingApp(t, plain);
  await app.run({ datasets: [dataset] });
  await write(...PARTITIONS.map((p) => `UPDATE $t $u AND TTL 9000 SET b = 2 WHERE p = ${p}`));
  await app.verify();
  assertExit(await app.repair(), 0);
  await judge.assertIdentical(source, target);
});

test("one repair mends a stranger's static value for all rows, and counts the deletes at a stranger's time", async (t) => {
  const { source, target, dataset, write } = await ticking(
    'strange',
    'p int, c int, s int STATIC, a int, PRIMARY KEY (p, c)',
    1n,
  );
  await write(...[0, 1, 2, 3].flatMap((c) => [`INSERT INTO $t (p, c, s, a) VALUES (1, ${c}, 1, 1) $u`]));
  await write('INSERT INTO $t (p, c, s) VALUES (2, 0, 1) $u');
  const app = await provingApp(t, plain);
  await app.run({ datasets: [dataset] });
  await judge.run(
    `UPDATE ${target} SET s = 9 WHERE p = 1`,
    `UPDATE ${target} SET a = 9 WHERE p = 2 AND c = 0`,
    `INSERT INTO ${target} (p, c, a) VALUES (3, 0, 9)`,
  );
  await app.verify();
  const report = await app.repair({ deleteExtra: true });
  assertExit(report, 0);
  assert.match(detailOf(report.proof, 'lifetimes'), /3 rows had to be retimed/);
  await judge.assertIdentical(source, target, { stamps: false });

  const again = await app.run({ datasets: [dataset], onConflict: 'replace' });
  assertProof(again.proof, 'qualified', { records: 'passed', lifetimes: 'skipped' });
});

test('a cutover mends the static values of a partition whose rows are all new, or all gone', async (t) => {
  const { source, target, dataset, write } = await ticking(
    'refilled',
    'p int, c int, s int STATIC, z int STATIC, v int, PRIMARY KEY (p, c)',
    1n,
  );
  await write(...PARTITIONS.map((p) => `INSERT INTO $t (p, c, s, v) VALUES (${p}, 0, 1, 1) $u`));
  const app = await provingApp(t, plain);
  await app.start({ datasets: [dataset] });
  await write(...PARTITIONS.map((p) => `DELETE FROM $t $u WHERE p = ${p}${p % 2 ? '' : ' AND c >= 0'}`));
  await write(...[1, 3].map((p) => `INSERT INTO $t (p, c, z) VALUES (${p}, 1, 1) $u`));
  assertExit(await app.cutOver(), 0, 'safe');
  await judge.assertIdentical(source, target);
});

test('a list whose newest item has expired is no difference, and the proof says that it is later', async (t) => {
  const { source, target, dataset, write } = await ticking('fading', 'p int PRIMARY KEY, l list<int>', 1n);
  await write('UPDATE $t $u SET l = [1] WHERE p = 1');
  const app = await provingApp(t, plain);
  await write('UPDATE $t $u AND TTL 9000 SET l = l + [2] WHERE p = 1');
  assertProof((await app.run({ datasets: [dataset] })).proof, 'identical');
  // As if its time had come.
  for (const table of [source, target])
    await judge.run(`UPDATE ${table} USING TIMESTAMP 2 SET l = l - [2] WHERE p = 1`);
  assertProof((await app.verify()).proof, 'qualified', { records: 'passed', lifetimes: 'skipped' });
});

test('where the target tells no time of a collection, a delete climbs to it and not to the clock', async (t) => {
  const table = await ticking('climbing', 'p int PRIMARY KEY, a int, e set<int>', 1n);
  for (const cql of ['a = 1', ...[1, 2, 3, 4, 5, 6, 7].map((n) => `e = e + {${n}}`)])
    await table.write(`UPDATE $t $u SET ${cql} WHERE p = 1`);
  const app = await provingApp(t, { source: server.uri, target: simulator.uri });
  await app.run({ datasets: [table.dataset] });
  await table.write('DELETE FROM $t $u WHERE p = 1');
  await app.verify();
  assertExit(await app.repair({ deleteExtra: true }), 0);
  await table.assertSameEffect('INSERT INTO $t (p, a) VALUES (1, 2) $u');
});

test('a list that is sent again, and a row of keys alone, give way to the next tick', async (t) => {
  const lists = await ticking('lists', 'p int PRIMARY KEY, l list<int>', 1n);
  const keys = await ticking('keys', 'p int, c int, PRIMARY KEY (p, c)', 1n);
  await lists.write(...[1, 2, 3].map((p) => `UPDATE $t $u SET l = [5, 5] WHERE p = ${p}`));
  await keys.write(...[1, 2].map((c) => `INSERT INTO $t (p, c) VALUES (1, ${c}) $u`));
  let writes = 0;
  simulator.intercept(({ kind, query }) =>
    kind === 'write' && query.includes('lists') && writes++ < 2
      ? { type: 'timeout', applied: true }
      : undefined,
  );
  t.after(() => simulator.intercept());
  const app = await provingApp(t, { source: server.uri, target: simulator.uri });
  assertExit(await app.run({ datasets: [lists.dataset, keys.dataset] }), 0);
  await judge.assertIdentical(lists.source, lists.target);
  await lists.assertSameEffect(...[1, 2, 3].map((p) => `UPDATE $t $u SET l = [1] WHERE p = ${p}`));
  await keys.assertSameEffect('DELETE FROM $t $u WHERE p = 1 AND c = 1');
});

test('a list that a repeat has written higher is counted, since its clock may be a counter', async (t) => {
  const table = await ticking('repeated', 'p int PRIMARY KEY, l list<int>', CLOCKS.seeded);
  await table.write('UPDATE $t $u SET l = [5] WHERE p = 1');
  const proxy = await startCassandraSimulator({ upstream: server.uri, cosmos: false });
  t.after(() => proxy.stop());
  let writes = 0;
  proxy.intercept(({ kind }) =>
    kind === 'write' && writes++ === 0 ? { type: 'timeout', applied: true } : undefined,
  );
  const { proof } = await (
    await provingApp(t, { source: server.uri, target: proxy.uri })
  ).run({ datasets: [table.dataset] });
  assertProof(proof, 'qualified', { records: 'passed', lifetimes: 'skipped' });
  assert.match(detailOf(proof, 'lifetimes'), /In 1 row a list has a later write time/);
});

test('where a row may outlive its values, or expire without any, `lifetimes` is skipped and says why', async (t) => {
  const writes = {
    outlives: ['INSERT INTO $t (p) VALUES (1)', 'UPDATE $t USING TTL 9000 SET a = 1 WHERE p = 1'],
    bare: ['INSERT INTO $t (p) VALUES (1) USING TTL 9000'],
    told: ['INSERT INTO $t (p, b) VALUES (1, 1)', 'UPDATE $t USING TTL 9000 SET a = 1 WHERE p = 1'],
  };
  const datasets = [];
  for (const [name, statements] of Object.entries(writes)) {
    const table = await ticking(name, 'p int PRIMARY KEY, a int, b int', 1n);
    await fill(judge, 500, (p) => `INSERT INTO ${table.source} (p, a) VALUES (${p + 2}, 1)`);
    await table.write(...statements);
    datasets.push(table.dataset);
  }
  const { proof } = await (await provingApp(t, plain)).run({ datasets });
  assertProof(proof, 'qualified', { lifetimes: 'skipped', records: 'passed' });
  const detail = detailOf(proof, 'lifetimes');
  assert.match(detail, /outlives In 1 row every value expires/);
  assert.match(detail, /bare Of 1 row with only a key/);
  assert.match(detail, /told The TTL and the write time of every cell that has them agree/);
});

test('a counter row that was deleted in the target is put right, not doubled', async (t) => {
  const { source, target, dataset } = await ticking(
    'counters',
    'p int, c int, n counter, PRIMARY KEY (p, c)',
    1n,
  );
  for (const p of [1, 2, 3]) await judge.run(`UPDATE ${source} SET n = n + 5 WHERE p = ${p} AND c = 1`);
  const app = await provingApp(t, plain);
  await app.run({ datasets: [dataset] });
  await judge.run(`DELETE FROM ${target} WHERE p = 1 AND c = 1`, `DELETE FROM ${target} WHERE p = 2`);
  await app.verify();
  const report = await app.repair();
  await judge.assertIdentical(source, target);
  assertExit(report, 0);
});
