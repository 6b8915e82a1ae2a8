import assert from 'node:assert/strict';
import { afterEach, test } from 'node:test';
import { ErrorCode, startCassandraSimulator, type Fault } from '../../local/simulator/cassandra/simulator.js';
import { fill, REPLICATION, testKeyspace } from '../shared/cassandra/harness.js';
import { migrate, openApp, testJob, type TestJob } from '../support/app.js';

const { server, judge, from, to, defer } = await testKeyspace('Cases');
const source = await startCassandraSimulator({ upstream: server.uri, cosmos: false });
const target = await startCassandraSimulator({ upstream: server.uri });
defer(() => Promise.all([source.stop(), target.stop()]));
afterEach(() => [source, target].forEach((side) => (side.intercept(), side.resetStats())));
const uris = { source: source.uri, target: target.uri };
const TIME = 1_700_000_000_000_000;

/** Creates a table in the source; `$t` in the statements stands for it. */
async function table(name: string, columns: string, ...statements: string[]) {
  const cql = `"${from}"."${name}"`;
  await judge.run(`CREATE TABLE ${cql} (${columns})`, ...statements.map((each) => each.replace('$t', cql)));
  const names = { from: `${from}.${name}`, to: `${to}.${name}` };
  const job = (settings = {}, more: Partial<TestJob> = {}): TestJob => ({
    datasets: [{ ...names, throughput: 20_000, ...settings }],
    ...more,
  });
  /** Runs the job, and holds the ledger and the target against the source. */
  const assertCopies = async (settings = {}, more: Partial<TestJob> = {}) => {
    const { report } = await migrate(uris, job(settings, more));
    assert.equal(report.state, 'completed', JSON.stringify(report.error));
    const { read, written, alreadyPresent, rejected } = report.totals;
    const rows = await judge.count(names.from);
    assert.deepEqual([read, written + alreadyPresent, rejected], [rows, rows, 0]);
    await judge.assertIdentical(names.from, names.to);
    return report;
  };
  return { cql, ...names, job, assertCopies };
}

async function findingsOf(job: TestJob) {
  const app = await openApp(uris);
  return (await app.operations.plan(testJob(job)).finally(app.close)).findings;
}

/** Gives the writes of every tenth row, in turn, the faults listed. A row is known by its smallint key. */
function strikeEachRow(...faults: Fault[]) {
  const writes = new Map<number, number>();
  target.intercept(({ kind, values }) => {
    const id = kind === 'write' ? values.find((value) => value?.length === 2)?.readInt16BE() : undefined;
    if (id === undefined || id % 10 !== 0) return undefined;
    writes.set(id, (writes.get(id) ?? 0) + 1);
    return faults[writes.get(id)! - 1];
  });
  return writes;
}

test('each cell of a row keeps its own TTL and write time, in a set too', async () => {
  const { assertCopies } = await table(
    'stamps',
    'id int PRIMARY KEY, a text, b text, c text, tags set<text>',
    `INSERT INTO $t (id, a, tags) VALUES (1, 'a', {'old'}) USING TIMESTAMP ${TIME}`,
    `UPDATE $t USING TIMESTAMP ${TIME + 1} AND TTL 5000 SET b = 'b', tags = tags + {'brief'} WHERE id = 1`,
    `UPDATE $t USING TIMESTAMP ${TIME + 2} AND TTL 9000 SET c = 'c', tags = tags + {'new'} WHERE id = 1`,
  );
  await assertCopies();
});

test('rows of key columns only arrive, with a finding, and nulls delete nothing', async () => {
  const keys = await table('keys', 'p int, c int, PRIMARY KEY (p, c)', 'INSERT INTO $t (p, c) VALUES (1, 2)');
  const nulls = await table(
    'nulls',
    'id int PRIMARY KEY, a text, b text, s set<int>',
    'INSERT INTO $t (id) VALUES (1)',
    "INSERT INTO $t (id, a) VALUES (2, 'a')",
  );
  for (const each of [keys, nulls]) {
    assert.ok((await findingsOf(each.job())).some(({ code }) => code === 'key-only-rows'));
    await each.assertCopies();
  }
  // A tombstone would hide these, as they are older than the copy.
  await judge.run(`UPDATE "${to}".nulls USING TIMESTAMP 1 SET b = 'b', s = s + {1} WHERE id IN (1, 2)`);
  assert.equal((await judge.query(`SELECT b, s FROM "${to}".nulls`)).flat().filter(Boolean).length, 4);
});

test('a list that is written three times, and then by another job, has no doubled items', async () => {
  const { cql, assertCopies } = await table('lists', 'id smallint PRIMARY KEY, items list<text>');
  await fill(judge, 40, (id) => `INSERT INTO ${cql} (id, items) VALUES (${id}, ['a', 'a', 'b'])`);
  const writes = strikeEachRow({ type: 'timeout', applied: true }, { type: 'cut', applied: true });
  await assertCopies();
  assert.ok([...writes.values()].every((count) => count >= 3) && writes.size === 4);
  await assertCopies({}, { name: 'other', onConflict: 'replace' });
});

test('counters have the same totals after time-outs that applied and increments that ran twice', async () => {
  const { cql, assertCopies } = await table(
    'counters',
    'id smallint PRIMARY KEY, hits counter, unset counter',
  );
  for (let id = 0; id < 40; id++)
    await judge.run(`UPDATE ${cql} SET hits = hits + ${id * 7 - 50} WHERE id = ${id}`);
  const writes = strikeEachRow({ type: 'timeout' }, { type: 'twice' }, { type: 'timeout', applied: true });
  await assertCopies();
  assert.ok([...writes.values()].every((count) => count >= 3) && writes.size === 4);
});

test('nested text, decimals, long varints and empty strings arrive as the same bytes', async () => {
  await judge.run(`CREATE TYPE "${from}".address (street text, tags set<text>)`);
  const { assertCopies } = await table(
    'values',
    `id int, c text, v text, n int, l list<text>, s set<text>, m map<text, text>, t tuple<text, int>,
      u frozen<address>, e frozen<list<int>>, d decimal, big varint, PRIMARY KEY (id, c)`,
    `INSERT INTO $t (id, c, l, s, m, t, u, d, big) VALUES (1, 'a', ['it''s', ''], {'ü😀'}, {'__proto__': '"', '1': ''},
      ('x', null), {street: 'a,b', tags: {}}, 7, 1234567890123456789012345678901234567890)`,
    "INSERT INTO $t (id, c, v, n, e, d) VALUES (1, '', '', blobAsInt(0x), [], 7.50)",
  );
  await assertCopies();
});

test('capitals and reserved words work as names', async () => {
  const { assertCopies } = await table(
    'Orders',
    '"Id" int, "order" int, "Total ""net""" text, "select" int, PRIMARY KEY ("Id", "order")',
    `INSERT INTO $t ("Id", "order", "Total ""net""", "select") VALUES (1, 2, 'x', 3)`,
  );
  await assertCopies();
});

test('a partition whose large pages time out is read in smaller ones', async () => {
  const { cql, assertCopies } = await table('wide', 'p int, c int, v text, PRIMARY KEY (p, c)');
  await fill(judge, 600, (c) => `INSERT INTO ${cql} (p, c, v) VALUES (1, ${c}, 'v')`);
  let timeouts = 0;
  source.intercept(({ table, pageSize = 0, query }) => {
    if (table !== 'wide' || pageSize <= 20) return undefined;
    if (query.includes('writetime')) timeouts++;
    return { type: 'timeout' };
  });
  await assertCopies();
  assert.ok(timeouts > 0);
});

test('a range that fails half way is counted once', async () => {
  const { cql, assertCopies } = await table('failing', 'id int PRIMARY KEY, v text');
  await fill(judge, 400, (id) => `INSERT INTO ${cql} (id, v) VALUES (${id}, 'v')`);
  let [pages, writes] = [0, 0];
  source.intercept(({ query }) =>
    /writetime/.test(query) && ++pages === 4 ? { type: 'cut', applied: true } : undefined,
  );
  target.intercept(({ kind }) =>
    kind === 'write' && ++writes === 200 ? { type: 'cut', applied: true } : undefined,
  );
  await assertCopies({ ranges: 1 });
  assert.ok(pages > 4 && writes > 400);
});

test('a row that is always refused, and one over 2 MB, are rejects, and the run ends', async () => {
  const refused = await table('refused', 'id int PRIMARY KEY, v blob');
  await fill(
    judge,
    30,
    (id) => `INSERT INTO ${refused.cql} (id, v) VALUES (${id}, ${id === 7 ? '0xbad0' : '0x00'})`,
  );
  await judge.query(`INSERT INTO ${refused.cql} (id, v) VALUES (99, ?)`, [Buffer.alloc(3 << 20)]);
  target.intercept(({ values }) =>
    values.some((value) => value?.equals(Buffer.of(0xba, 0xd0)))
      ? { type: 'error', code: ErrorCode.writeFailure }
      : undefined,
  );
  const { report, rejects } = await migrate(uris, refused.job());
  assert.deepEqual([report.state, report.totals.written, report.totals.rejected], ['completed', 29, 2]);
  assert.deepEqual(rejects.map(({ key }) => key).sort(), ['id = 7', 'id = 99']);
  assert.match(rejects.find(({ key }) => key === 'id = 99')!.reason, /3\.0 MB/);
  assert.deepEqual((await judge.differences(refused.from, refused.to)).sort(), [
    '0x00000007 is missing',
    '0x00000063 is missing',
  ]);
});

test('a table of 400 RU/s is filled without a setting, a row of many writes included', async () => {
  const { cql, assertCopies } = await table('slow', 'id int PRIMARY KEY, s set<int>');
  await fill(
    judge,
    160,
    (n) => `UPDATE ${cql} USING TIMESTAMP ${TIME + n} SET s = s + {${n}} WHERE id = ${n < 100 ? 0 : n}`,
  );
  let writes = 0;
  // However slow the machine, the long row meets a throttle in its middle.
  target.intercept(({ kind }) =>
    kind === 'write' && ++writes % 40 === 0 ? { type: 'throttle' } : undefined,
  );
  await assertCopies({ throughput: undefined });
  assert.equal(target.throughputOf(`${to}.slow`)!.ruPerSecond, 400);
  assert.ok(writes > 160, 'the throttled writes were sent again');
});

test('a view and a custom index are findings, and the tables of the keyspace are copied', async () => {
  const [keyspace, copy] = [`${from}_views`.toLowerCase(), `${to}_views`];
  await judge.run(
    `CREATE KEYSPACE ${keyspace} ${REPLICATION}`,
    `CREATE TABLE ${keyspace}.users (id int PRIMARY KEY, name text)`,
    `CREATE TABLE ${keyspace}.unused (id int PRIMARY KEY, name text)`,
    `CREATE MATERIALIZED VIEW ${keyspace}.by_name AS SELECT * FROM ${keyspace}.users
      WHERE name IS NOT NULL AND id IS NOT NULL PRIMARY KEY (name, id)`,
    `CREATE CUSTOM INDEX names ON ${keyspace}.users (name) USING 'StorageAttachedIndex'`,
    `INSERT INTO ${keyspace}.users (id, name) VALUES (1, 'Ada')`,
  );
  const job = { datasets: [{ from: `${keyspace}.*`, to: `${copy}.*` }] };
  const found = (await findingsOf(job)).map(({ code, dataset }) => `${code} ${dataset}`);
  assert.ok(
    found.includes(`materialized-view ${keyspace}.by_name`) &&
      found.includes(`custom-index ${keyspace}.users`),
  );
  const { report } = await migrate(uris, job);
  assert.deepEqual([report.state, report.totals.written], ['completed', 1]);
  for (const name of ['users', 'unused'])
    await judge.assertIdentical(`${keyspace}.${name}`, `${copy}.${name}`);
  assert.equal(source.stats().writes.attempted, 0);
});
