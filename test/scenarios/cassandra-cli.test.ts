import assert from 'node:assert/strict';
import { afterEach, describe, test } from 'node:test';
import cassandra from 'cassandra-driver';
import { startCassandraSimulator } from '../../local/simulator/cassandra/simulator.js';
import { fill, REPLICATION, testKeyspace } from '../shared/cassandra/harness.js';
import { cli, startCli, tempFolder, until } from '../support/cli.js';

const { server, judge, from, to, defer } = await testKeyspace('cli');
const credentials = { username: 'account', password: 'p@ss:w/rd#%==' };
const target = await startCassandraSimulator({ upstream: server.uri, tls: true, credentials });
defer(() => target.stop());
afterEach(() => (target.intercept(), target.resetStats()));

const flags = (table: string, uri = target.uri) => [
  ...['run', '--from', server.uri, '--to', uri, '--json'],
  ...['--include', `${from}.${table}`, '--into', `${to}.${table}`],
];

async function createInTarget(...statements: string[]) {
  const client = new cassandra.Client({
    contactPoints: [`127.0.0.1:${target.port}`],
    localDataCenter: 'West US',
    credentials,
    sslOptions: {},
    protocolOptions: { maxVersion: 4 },
    socketOptions: { readTimeout: 60_000 },
  });
  for (const statement of statements) await client.execute(statement);
  await client.shutdown();
}

const TABLES = ['plain', 'clashing', 'filled', 'unstamped'];
for (const name of TABLES) {
  await judge.run(
    `CREATE TABLE ${from}.${name} (id int PRIMARY KEY, v text)`,
    `INSERT INTO ${from}.${name} (id, v) VALUES (1, 'v')`,
  );
}
await createInTarget(
  `CREATE KEYSPACE ${to} ${REPLICATION}`,
  `CREATE TABLE ${to}.clashing (id int PRIMARY KEY, v int)`,
  `CREATE TABLE ${to}.filled (id int PRIMARY KEY, v text)`,
  `INSERT INTO ${to}.filled (id, v) VALUES (2, 'theirs')`,
  `CREATE TABLE ${to}.unstamped (id int PRIMARY KEY, v text)`,
);
target.resetStats();

describe('bad input exits with 2 before any write', () => {
  const signedIn = `cassandra://account:${credentials.password}@127.0.0.1`;
  const cases: [string, string[], RegExp][] = [
    ['a bad string', flags('plain', `${signedIn}:port`), /target's connection string has a port/],
    [
      'a wrong data center',
      flags('plain', `${target.uri}&dc=westus`),
      /no data center .*westus.* has .*West US/,
    ],
    [
      'an untrusted certificate',
      flags('plain', `${signedIn}:${target.port}?tls=true`),
      /certificate .* not trusted/,
    ],
    ['a wrong password', flags('plain', target.uri.replace('%3D@', '@')), /refused the sign-in/],
    [
      'a target of another kind',
      flags('plain', `mongodb://127.0.0.1:${target.port}`),
      /Cassandra.*MongoDB|MongoDB.*Cassandra/,
    ],
    ['an incompatible table', flags('clashing'), /has the column v int, not v text/],
    ['a table that has rows', flags('filled'), /already has rows.*replace/s],
    ['a shard key', [...flags('plain'), '--shard-key', 'id'], /shardKey is a setting for MongoDB/],
  ];
  for (const [name, args, message] of cases) {
    test(name, async () => {
      const { code, all } = await cli(args);
      assert.match(all.replace(/\s+/g, ' '), message);
      assert.equal(code, 2);
      assert.ok(!all.includes('p@ss') && !all.includes('p%40ss'));
      assert.deepEqual([target.stats().writes.attempted, target.stats().statements.create], [0, 0]);
    });
  }
});

test('a table without the cell-level options is refused before a row lands, and takes --no-preserve', async () => {
  const state = ['--state', tempFolder()];
  const refused = await cli([...flags('unstamped'), ...state]);
  assert.match(refused.all, /cosmosdb_cell_level_timestamp.*cosmosdb_cell_level_timetolive.*--no-preserve/s);
  assert.deepEqual([refused.code, await judge.count(`${to}.unstamped`)], [2, 0]);

  const portal = `${target.portalString};Ca=${target.caFile}`;
  const { code, all } = await cli([...flags('unstamped', portal), ...state, '--no-preserve']);
  assert.equal(code, 0, all);
  await judge.assertIdentical(`${from}.unstamped`, `${to}.unstamped`, { stamps: false });
});

test('after kill -9 the same command resumes inside a partition, and lists and counters come out right', async () => {
  const ROWS = 1500;
  await judge.run(
    `CREATE TABLE ${from}.killed_lists (p int, c int, s list<int> STATIC, l list<int>, PRIMARY KEY (p, c))`,
    `CREATE TABLE ${from}.killed_counts (p int, c int, s counter STATIC, n counter, unset counter, PRIMARY KEY (p, c))`,
    `UPDATE ${from}.killed_lists SET s = [1, 2] WHERE p = 1`,
    `UPDATE ${from}.killed_counts SET s = s + 5 WHERE p = 1`,
  );
  await fill(judge, ROWS, (c) => `INSERT INTO ${from}.killed_lists (p, c, l) VALUES (1, ${c}, [${c}, ${c}])`);
  const increments = Array.from(
    { length: 500 },
    (_, c) => `UPDATE ${from}.killed_counts SET n = n + ${c + 1} WHERE p = 1 AND c = ${c}`,
  );
  await judge.run(`BEGIN COUNTER BATCH ${increments.join('; ')}; APPLY BATCH`);
  const args = [...flags('killed_*'), '--state', tempFolder(), '--throughput', '20000'];
  const writes: Record<string, number> = { killed_lists: 0, killed_counts: 0 };
  target.intercept(({ kind, table }) => void (kind === 'write' && writes[table]!++));

  const first = startCli([...args, '--ru', '1500']);
  await until(
    'both tables are under way',
    () => first.child.exitCode !== null || (writes.killed_lists! > 500 && writes.killed_counts! > 50),
  );
  first.child.kill('SIGKILL');
  assert.equal((await first.ended).code, null, first.output.stderr);
  assert.ok((await judge.count(`${to}.killed_lists`)) < ROWS);
  writes.killed_lists = 0;

  const second = await cli(args);
  assert.equal(second.code, 0, second.all);
  const { read, written, alreadyPresent, rejected } = second.json().totals;
  assert.deepEqual([read, written + alreadyPresent, rejected], [ROWS + 500, ROWS + 500, 0]);
  assert.ok(writes.killed_lists < ROWS, `The partition was started over: ${writes.killed_lists} writes`);
  for (const name of ['killed_lists', 'killed_counts'])
    await judge.assertIdentical(`${from}.${name}`, `${to}.${name}`);
});
