import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fill, testKeyspace } from '../shared/cassandra/harness.js';
import { assertExit, assertProof, assertSafe, provingApp, resultsOf } from '../support/proof.js';

const { server, judge, from, to } = await testKeyspace('proof');
const plain = { source: server.uri, target: server.uri };

async function table(name: string, rows: number) {
  const [source, target] = [`${from}.${name}`, `${to}.${name}`];
  await judge.run(`CREATE TABLE ${source} (p int PRIMARY KEY, a int, b text)`);
  const old = 'USING TIMESTAMP 1700000000000000';
  await fill(judge, rows, (p) => `INSERT INTO ${source} (p, a, b) VALUES (${p}, 1, 'b') ${old}`);
  return { source, target, job: { datasets: [{ from: source, to: target }] } };
}

test('a plain run passes every check, and a changed default TTL or a table made anew fails one', async (t) => {
  const { source, target, job } = await table('plain', 20);
  const app = await provingApp(t, plain);
  const report = await app.run(job);
  await judge.assertIdentical(source, target);
  assertExit(report, 0);
  const checks = ['scope', 'source', 'target', 'records', 'count', 'schema', 'lifetimes'];
  assert.deepEqual(resultsOf(report.proof), Object.fromEntries(checks.map((check) => [check, 'passed'])));
  assertProof(report.proof, 'identical');
  assert.match(report.proof!.source, /datacenter1/);

  await judge.run(`ALTER TABLE ${target} WITH default_time_to_live = 60`);
  const altered = await app.verify();
  assertExit(altered, 3);
  assertProof(altered.proof, 'different', { schema: 'failed', records: 'passed' });

  await judge.run(`DROP TABLE ${target}`, `CREATE TABLE ${target} (p int PRIMARY KEY, a int, b text)`);
  assertProof((await app.verify()).proof, 'different', { target: 'failed' });
});

test('after a TRUNCATE of the source the cutover is refused, until it is forced', async (t) => {
  const { source, target, job } = await table('truncated', 300);
  const app = await provingApp(t, plain);
  await app.start(job);
  await judge.run(`TRUNCATE ${source}`, `INSERT INTO ${source} (p, a) VALUES (1000, 1)`);
  const refused = await app.cutOver();
  assert.equal((await judge.query(`SELECT p FROM ${target} WHERE p < 300 ALLOW FILTERING`)).length, 300);
  assertExit(refused, 1, 'refused');
  assert.match(refused.sync!.message!, /truncated.*--force/s);

  const { code, all, json } = await app.cli('cutover', 'test', '--force', '--json');
  assert.equal(code, 0, all);
  await judge.assertIdentical(source, target);
  assertSafe(json());
});

test('an undo puts back the rows that a repair destroyed, with their TTLs, but not over a later write', async (t) => {
  const { target, job } = await table('undone', 5);
  const app = await provingApp(t, plain);
  await app.run(job);
  const theirs = (p: number) => `INSERT INTO ${target} (p, a, b) VALUES (${p}, 7, null) USING TTL 90000`;
  await judge.run(...[1, 2, 3, 20, 21].map(theirs));
  await app.verify();
  assertExit(await app.repair({ deleteExtra: true }), 0);
  // A repair writes ahead of the clock where it must, and these have to be later still.
  const later = `USING TIMESTAMP ${Date.now() + 5000}000`;
  await judge.run(
    `UPDATE ${target} ${later} SET a = 8 WHERE p = 2`,
    `DELETE FROM ${target} ${later} WHERE p = 3`,
    `INSERT INTO ${target} (p, a) VALUES (21, 8) ${later}`,
  );

  const report = await app.repair({ undo: true });
  const rows = (await judge.query(`SELECT p, a, b, ttl(a) FROM ${target}`)).map(([p, a, b, ttl]) => [
    p!.readInt32BE(),
    `${a?.readInt32BE()} ${b} ${ttl && ttl.readInt32BE() > 85_000 ? 'expires' : 'stays'}`,
  ]);
  assert.deepEqual(Object.fromEntries(rows), {
    0: '1 b stays',
    1: '7 null expires',
    2: '8 b stays',
    4: '1 b stays',
    20: '7 null expires',
    21: '8 null stays',
  });
  assertExit(report, 3);
  assertProof(report.proof, 'different', { records: 'failed' });
});
