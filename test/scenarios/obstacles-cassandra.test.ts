// What a production node has in the way of a copy. The node is this file's own, for its passwords and low limits.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { startCassandra, SUPERUSER } from '../../local/servers/cassandra.js';
import { fill, REPLICATION } from '../shared/cassandra/harness.js';
import { CassandraJudge } from '../support/cassandra-judge.js';
import { messageOf, planOf } from '../support/plan.js';
import { assertExit, assertProof, detailOf, provingApp } from '../support/proof.js';

const THRESHOLD = 300;
const server = await startCassandra({
  passwords: true,
  masking: true,
  heapMb: 768,
  settings: { tombstone_failure_threshold: THRESHOLD, tombstone_warn_threshold: THRESHOLD },
});
const judge = await CassandraJudge.connect(server.port, { credentials: SUPERUSER });
after(() => (judge.close(), server.stop()));
await judge.run(`CREATE KEYSPACE app ${REPLICATION}`, `CREATE KEYSPACE copy ${REPLICATION}`);
const plain = { source: server.uri, target: server.uri };
const datasetsOf = (...names: string[]) => names.map((name) => ({ from: `app.${name}`, to: `copy.${name}` }));

test('masked columns block a user without UNMASK, in the plan and at a cutover', async (t) => {
  await judge.run(
    'CREATE TABLE app.cards (p int PRIMARY KEY, number text MASKED WITH mask_inner(0, 4))',
    "INSERT INTO app.cards (p, number) VALUES (1, '12349999')",
    'CREATE ROLE "Reader" WITH LOGIN = true AND PASSWORD = \'a-password\'',
    'CREATE ROLE auditors',
    'GRANT auditors TO "Reader"',
    'GRANT SELECT ON KEYSPACE app TO "Reader"',
    'GRANT SELECT_MASKED ON KEYSPACE app TO "Reader"',
  );
  const uris = { source: `cassandra://Reader:a-password@127.0.0.1:${server.port}`, target: server.uri };
  const job = { datasets: datasetsOf('cards') };
  const blocked = await planOf(uris, job);
  assert.match(
    messageOf(blocked, 'masked-columns'),
    /masks number of app\.cards.*lacks UNMASK.*GRANT UNMASK/,
  );
  assert.equal(blocked.blocked, true);
  const asSuperuser = await planOf(plain, job);
  assert.equal(asSuperuser.blocked, false);
  assert.match(messageOf(asSuperuser, 'masks-not-copied'), /masks number/);

  await judge.run('GRANT UNMASK ON KEYSPACE app TO auditors');
  const app = await provingApp(t, uris);
  await app.start(job);
  await judge.run('REVOKE UNMASK ON KEYSPACE app FROM auditors');
  const refused = await app.cutOver();
  assertExit(refused, 1, 'refused');
  assert.match(refused.sync!.message!, /lacks UNMASK/);
  await judge.run('GRANT UNMASK ON TABLE app.cards TO "Reader"');
  assertExit(await app.cutOver(), 0, 'safe');
  await judge.assertIdentical('app.cards', 'copy.cards');
});

test('a run of tombstones costs only the rest of its partition, which is listed until it has arrived', async (t) => {
  await judge.run('CREATE TABLE app.queue (p int, q text, c int, v int, PRIMARY KEY ((p, q), c))');
  const insert = (p: number, c: number) => `INSERT INTO app.queue (p, q, c, v) VALUES (${p}, 'q', ${c}, 1)`;
  const remove = (p: number, c: number) => `DELETE FROM app.queue WHERE p = ${p} AND q = 'q' AND c = ${c}`;
  await fill(judge, 120, (n) => insert(n % 40, 1000 + n));
  // In the middle of one partition, and at the start of another.
  await fill(judge, 5, (c) => insert(7, -1 - c));
  for (const p of [7, 23]) await fill(judge, 2 * THRESHOLD, (c) => remove(p, c));

  const app = await provingApp(t, plain);
  const report = await app.run({ datasets: datasetsOf('queue') });
  assertExit(report, 3);
  assert.equal(await judge.count('copy.queue'), 125 - 6);
  const partitions = ["p = 23 AND q = 'q'", "p = 7 AND q = 'q'"];
  for (const listed of [await app.rejects(), report.verification!.differences]) {
    assert.deepEqual(listed.map(({ key }) => key).sort(), partitions);
    for (const { reason } of listed) assert.match(reason!, /tombstone_failure_threshold/);
  }
  assertExit(await app.repair(), 3);

  // Tombstones that may be purged no longer count.
  await judge.run('ALTER TABLE app.queue WITH gc_grace_seconds = 0');
  await sleep(1100);
  assertExit(await app.replay(), 3);
  assert.match((await app.rejects())[0]!.reason, /can be read now/);
  assert.equal((await app.verify()).verification!.missing, 6);
  assertProof((await app.repair()).proof, 'identical');
  await judge.assertIdentical('app.queue', 'copy.queue');
});

test('tombstones that come after the copy fail a sample and a cutover, which deletes nothing behind them', async (t) => {
  await judge.run(
    'CREATE TABLE app.late (p int, c timestamp, v int, PRIMARY KEY (p, c)) WITH CLUSTERING ORDER BY (c DESC)',
  );
  await fill(judge, 20, (n) => `INSERT INTO app.late (p, c, v) VALUES (${n % 4}, ${n}, 1)`);
  const app = await provingApp(t, plain);
  await app.start({ datasets: datasetsOf('late'), verify: 'sample' });
  await fill(judge, 2 * THRESHOLD, (c) => `DELETE FROM app.late WHERE p = 2 AND c = ${100 + c}`);
  const report = await app.cutOver();
  assertExit(report, 3, 'flawed');
  assert.match(detailOf(report.sync!.proof, 'quiet'), /Tombstones/);
  assert.equal(await judge.count('copy.late'), 20);
  const sampled = await app.verify();
  assertExit(sampled, 3);
  assert.deepEqual(
    sampled.verification!.differences.map(({ key }) => key),
    ['p = 2'],
  );
});

test('a row that no single request can hold is written in several', async (t) => {
  await judge.run(
    'CREATE TABLE app.large (p int PRIMARY KEY, m map<int, blob>, l list<blob>, x blob, y blob)',
  );
  const at = 'UPDATE app.large USING TIMESTAMP 5 SET';
  for (let n = 0; n < 20; n++) await judge.query(`${at} m[${n}] = ? WHERE p = 2`, [Buffer.alloc(1 << 20, n)]);
  for (let n = 0; n < 5; n++) await judge.run(`${at} l = l + [0x${`0${n}`.repeat(1 << 19)}] WHERE p = 3`);
  for (const name of ['x', 'y']) await judge.query(`${at} ${name} = ? WHERE p = 4`, [Buffer.alloc(9 << 20)]);
  const report = await (await provingApp(t, plain)).run({ datasets: datasetsOf('large') });
  assertProof(report.proof, 'identical');
  await judge.assertIdentical('app.large', 'copy.large');
});

test('an incompatible table cannot be accepted, and the statement that is advised mends it', async (t) => {
  await judge.run(
    'CREATE TABLE app.wide (p int PRIMARY KEY, "A b" text, v int)',
    'CREATE TABLE copy.wide (p int PRIMARY KEY)',
    'INSERT INTO app.wide (p, v) VALUES (1, 1)',
  );
  const app = await provingApp(t, plain);
  const job = { datasets: datasetsOf('wide'), accept: ['incompatible-table'] };
  assert.equal((await planOf(plain, job)).blocked, true);
  const { message } = (await app.run(job)).error!;
  assert.doesNotMatch(message, /add the code/);
  await judge.run(/ALTER TABLE .*\)/.exec(message)![0]);
  assertExit(await app.run(job), 0);
  await judge.assertIdentical('app.wide', 'copy.wide');
});

test('a storage-attached index is built in Cassandra 5.0, with its options', async (t) => {
  await judge.run(
    'CREATE TABLE app.people (p int PRIMARY KEY, name text, tags map<text, int>)',
    "CREATE INDEX names ON app.people (name) USING 'sai' WITH OPTIONS = {'case_sensitive': 'false'}",
    "CREATE CUSTOM INDEX tagged ON app.people (keys(tags)) USING 'StorageAttachedIndex'",
    "INSERT INTO app.people (p, name, tags) VALUES (1, 'Ada', {'x': 1})",
  );
  const app = await provingApp(t, plain);
  assertProof((await app.run({ datasets: datasetsOf('people') })).proof, 'identical');
  const built = await judge.query(
    "SELECT index_name, toJson(options) FROM system_schema.indexes WHERE keyspace_name = 'copy'",
  );
  assert.match(
    built.join('\n'),
    /names,.*"case_sensitive": "false".*StorageAttachedIndex.*\ntagged,.*keys\(tags\)/,
  );
  await judge.run('DROP INDEX copy.names');
  assertProof((await app.verify()).proof, 'different', { schema: 'failed' });
});
