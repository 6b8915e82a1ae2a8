import assert from 'node:assert/strict';
import { test } from 'node:test';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { EVERY_ONLINE_FAULT, OnlineOrdeal } from '../faults/online-ordeal.js';
import { fill, REPLICATION, testKeyspace } from '../shared/cassandra/harness.js';
import { onlineApp } from '../support/online.js';
import { messageOf } from '../support/plan.js';

const { server, judge, from, to } = await testKeyspace('online');
// So that the ordeal starts no server of its own.
process.env.RANGEFERRY_TEST_CASSANDRA = server.uri;
const plain = { source: server.uri, target: server.uri };
const OLD = 'USING TIMESTAMP 1700000000000000';
const datasets = (...tables: string[]) =>
  tables.map((table) => ({ from: `${from}.${table}`, to: `${to}.${table}` }));

test('a writer goes on through copy and catch-up, throttles and kills; after the cutover both sides are the same', () =>
  new OnlineOrdeal({ seed: 3, database: 'cassandra', faults: EVERY_ONLINE_FAULT }).run());

test('a catch-up pass writes the newer cells at their own times, also from a slow clock; a dropped table stops it', async (t) => {
  const [source, target] = [`${from}.rows`, `${to}.rows`];
  await judge.run(`CREATE TABLE ${source} (p int PRIMARY KEY, a int, b text, l list<int>)`);
  await fill(judge, 40, (p) => `INSERT INTO ${source} (p, a, b, l) VALUES (${p}, 1, 'b', [1]) ${OLD}`);
  const app = await onlineApp(t, plain);
  const started = await app.start({ datasets: datasets('rows') });
  assert.match(messageOf(started, 'catch-up-passes'), /reads the whole source/);
  await judge.run(
    `UPDATE ${source} USING TTL 5000 SET a = 2 WHERE p = 1`,
    `UPDATE ${source} USING TIMESTAMP ${Date.now() - 30_000}000 SET a = 3 WHERE p = 2`,
    `UPDATE ${source} SET l = l + [2] WHERE p = 3`,
    `INSERT INTO ${source} (p, a) VALUES (99, 9)`,
  );
  assert.equal((await app.caughtUp()).sync?.written, 4);
  await judge.assertIdentical(source, target);

  await judge.run(
    `DROP TABLE ${source}`,
    `CREATE TABLE ${source} (p int PRIMARY KEY, a int, b text, l list<int>)`,
  );
  const report = await app.cutOver();
  assert.equal(exitCodeOf(report), 1);
  assert.notEqual(report.sync?.cutover, 'safe');
  assert.match((await app.settled()).error!.message, /rows has been dropped.*To recover/);
  assert.equal(await judge.count(target), 41);
});

test('the cutover applies deletes and backdated rows, keeps write times where it can, and spares rows that were there', async (t) => {
  const [source, target] = [`${from}.notes`, `${to}.notes`];
  await judge.run(
    `CREATE KEYSPACE IF NOT EXISTS ${to} ${REPLICATION}`,
    ...[source, target].map((table) => `CREATE TABLE ${table} (p int PRIMARY KEY, a int, b text)`),
    `INSERT INTO ${target} (p, a) VALUES (255, 0)`,
  );
  await fill(judge, 10, (p) => `INSERT INTO ${source} (p, a, b) VALUES (${p}, 1, 'b') ${OLD}`);
  const app = await onlineApp(t, plain);
  await app.start({ datasets: datasets('notes'), onConflict: 'replace', verify: 'off' });
  await judge.run(
    `DELETE FROM ${source} WHERE p = 1`,
    `DELETE b FROM ${source} WHERE p = 2`,
    `INSERT INTO ${source} (p, a) VALUES (77, 7) ${OLD}`,
  );
  const report = await app.cutOver();
  assert.deepEqual([exitCodeOf(report), report.sync?.written, report.sync?.deleted], [3, 2, 1]);
  assert.deepEqual(await judge.differences(source, target), ['0x000000ff is extra']);
});

test('an incremental job writes what is newer, evens counters, and says that it cannot see deletes', async (t) => {
  await judge.run(
    `CREATE TABLE ${from}.nightly (p int PRIMARY KEY, a int)`,
    `CREATE TABLE ${from}.totals (p int PRIMARY KEY, n counter)`,
    `UPDATE ${from}.totals SET n = n + 5 WHERE p = 1`,
  );
  await fill(judge, 30, (p) => `INSERT INTO ${from}.nightly (p, a) VALUES (${p}, 1)`);
  const app = await onlineApp(t, plain);
  const job = { datasets: datasets('nightly', 'totals'), incremental: true };
  assert.equal((await app.run(job)).totals.written, 31);
  await judge.run(
    `UPDATE ${from}.nightly SET a = 2 WHERE p = 1`,
    `DELETE FROM ${from}.nightly WHERE p = 2`,
    `UPDATE ${from}.totals SET n = n + 2 WHERE p = 1`,
  );
  const { totals, sync, verification, error } = await app.run(job);
  assert.deepEqual([error, totals.read, sync?.written, verification?.extra], [undefined, 0, 2, 1]);
  assert.match(sync!.message!, /since test-1\. Deletes and backdated writes in the source are not seen/);
  assert.deepEqual(await judge.differences(`${from}.nightly`, `${to}.nightly`), ['0x00000002 is extra']);
  await judge.assertIdentical(`${from}.totals`, `${to}.totals`);
});
