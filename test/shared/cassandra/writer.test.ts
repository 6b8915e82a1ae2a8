import assert from 'node:assert/strict';
import { afterEach, test } from 'node:test';
import {
  ErrorCode,
  startCassandraSimulator,
  type Fault,
} from '../../../local/simulator/cassandra/simulator.js';
import { retrying } from '../../../shared/database/retry.js';
import { connect, copy, fill, open, readAll, tally, testKeyspace } from './harness.js';

const { server, judge, from, to, defer } = await testKeyspace('writer');
const simulator = await startCassandraSimulator({ upstream: server.uri, metered: false });
const proxy = await startCassandraSimulator({ upstream: server.uri, cosmos: false });
const [cosmos, plain] = [await connect(server.uri, simulator.uri), await connect(server.uri, proxy.uri)];
defer(() => Promise.all([simulator.stop(), proxy.stop()]));
defer(() => Promise.all([cosmos.close(), plain.close()]));
afterEach(() => [simulator, proxy].forEach((each) => (each.intercept(), each.resetStats())));

const TIME = 1_700_000_000_000_000;

async function table(name: string, columns: string, statements: string[], connection = cosmos) {
  const [source, target] = [`${from}.${name}`, `${to}.${name}`];
  await judge.run(
    `CREATE TABLE ${source} (${columns})`,
    ...statements.map((cql) => cql.replace('$t', source)),
  );
  const { access } = await open(connection, source, target);
  await access.prepare();
  const writer = await access.writer({ attempt: 1, sequence: 1 });
  return { source, target, access, writer, rows: await readAll(access, 'source') };
}

/** Strikes the writes whose numbers, from 1, are given. */
function strike(faults: Record<number, Fault>) {
  let writes = 0;
  simulator.intercept(({ kind }) => (kind === 'write' ? faults[++writes] : undefined));
}

test('a row whose cells agree is one write, and its charge is reported', async () => {
  const { writer, rows, source, target } = await table(
    'agree',
    'p int, c int, s text STATIC, v text, l list<int>, m map<int, int>, PRIMARY KEY (p, c)',
    [1, 2, 3].map(
      (p) => `INSERT INTO $t (p, c, s, v, l, m) VALUES (${p}, 1, 's', 'v', [1, 1], {1: 2}) USING TTL 9000`,
    ),
  );
  const { charge } = await writer.write(rows);
  const stats = simulator.stats();
  assert.equal(stats.writes.applied, 3);
  assert.equal(stats.statements.unloggedBatch + stats.statements.loggedBatch, 0);
  assert.equal(charge, stats.writeRu);
  await judge.assertIdentical(source, target);
});

test('rows of scalars keep their stamps, whether these agree or differ in one bit', async () => {
  const rows = [0, 1, 2 ** 32].flatMap((later) =>
    [0, 9000].flatMap((a) => [0, 9000, 5000].map((b) => ({ later, a, b }))),
  );
  const { access, source, target } = await table(
    'scalars',
    'id int PRIMARY KEY, a int, b text, c int',
    [...rows, ...rows].flatMap(({ later, a, b }, id) => [
      `UPDATE $t USING TIMESTAMP ${TIME} AND TTL ${a} SET ${id % 4 === 0 ? 'c' : 'a'} = ${id} WHERE id = ${id}`,
      `UPDATE $t USING TIMESTAMP ${TIME + later} AND TTL ${b} SET b = '' WHERE id = ${id}`,
    ]),
  );
  await copy(access);
  await judge.assertIdentical(source, target);
});

test('a list is not doubled by a repeat, a time-out that applied, or a throttle between its parts', async () => {
  const { writer, rows, source, target } = await table('lists', 'id int PRIMARY KEY, l list<text>', [
    `UPDATE $t USING TIMESTAMP ${TIME} SET l = ['a', 'a'] WHERE id = 1`,
    `UPDATE $t USING TIMESTAMP ${TIME + 5} AND TTL 9000 SET l = l + ['b'] WHERE id = 1`,
    `UPDATE $t USING TIMESTAMP ${TIME + 9} SET l = l + ['c'] WHERE id = 1`,
  ]);
  const throttle: Fault = { type: 'throttle', retryAfterMs: 42 };
  strike({ 2: { type: 'timeout', applied: true }, 3: throttle, 6: throttle });
  assert.equal((await writer.write(rows)).verdicts[0]!.kind, 'unknown');
  assert.deepEqual((await writer.write(rows)).verdicts, [{ kind: 'throttled', retryAfterMs: 42 }]);
  simulator.resetStats();
  const { verdicts, delayed } = await writer.write(rows);
  assert.deepEqual([tally(verdicts), delayed, simulator.stats().writes.applied], [{ written: 1 }, true, 3]);
  await judge.assertIdentical(source, target);

  await Promise.all([1, 2, 3].map(() => writer.write(rows)));
  await judge.assertIdentical(source, target);
});

test("a new migration replaces its forerunner's list wherever that lies, and leaves a newer one", async () => {
  const { source, target } = await table(
    'again',
    'id int PRIMARY KEY, l list<text>',
    [1, 2, 3].map((id) => `UPDATE $t USING TIMESTAMP ${TIME} SET l = ['a'] WHERE id = ${id}`),
  );
  await judge.run(
    `UPDATE ${target} USING TIMESTAMP ${TIME} SET l = ['a'] WHERE id = 1`,
    `UPDATE ${target} USING TIMESTAMP ${TIME + 70_000} SET l = ['a', 'a'] WHERE id = 2`,
    `UPDATE ${target} USING TIMESTAMP ${TIME + 200_000} SET l = ['newer'] WHERE id = 3`,
  );
  await copy((await open(cosmos, source, target, {}, { onConflict: 'replace' })).access);
  const differences = await judge.differences(source, target);
  assert.equal(differences.length, 1);
  assert.match(differences[0]!, new RegExp(`^0x00000003 l: value .*${Buffer.from('newer').toString('hex')}`));
});

test('static lists and counters are written once, however many rows and pages repeat them', async () => {
  const rows = [1, 2, 3, 4, 5];
  const lists = await table('static_list', 'p int, c int, s list<int> STATIC, v int, PRIMARY KEY (p, c)', [
    'UPDATE $t SET s = [1, 2] WHERE p = 1',
    'UPDATE $t SET s = [3] WHERE p = 2',
    ...rows.map((c) => `UPDATE $t SET v = 1 WHERE p = 1 AND c = ${c}`),
  ]);
  const counters = await table(
    'static_count',
    'p int, c int, s counter STATIC, n counter, PRIMARY KEY (p, c)',
    [
      'UPDATE $t SET s = s + 5 WHERE p = 1',
      'UPDATE $t SET s = s + 6 WHERE p = 2',
      ...rows.map((c) => `UPDATE $t SET n = n + ${c} WHERE p = 1 AND c = ${c}`),
    ],
  );
  await judge.run(`UPDATE ${counters.target} SET s = s + 2 WHERE p = 1`);
  for (const { access, source, target } of [lists, counters]) {
    assert.deepEqual(await copy(access, { page: 2 }), { written: 6 });
    await judge.assertIdentical(source, target);
  }
  assert.deepEqual(await copy(counters.access, { page: 2 }), { present: 6 });
});

test('an increment is never sent again, and one that ran twice is taken back', async () => {
  const { writer, rows, source, target } = await table(
    'counters',
    'id int PRIMARY KEY, a counter, b counter, z counter',
    ['UPDATE $t SET a = a - 9223372036854775807, z = z + 0 WHERE id = 1'],
  );
  strike({ 1: { type: 'timeout', applied: true }, 2: { type: 'twice' } });
  const verdict = async () => (await writer.write(rows)).verdicts[0]!.kind;
  assert.deepEqual([await verdict(), await verdict()], ['unknown', 'present']);
  await judge.assertIdentical(source, target);

  await judge.run(`UPDATE ${target} SET a = a - 10 WHERE id = 1`);
  assert.deepEqual([await verdict(), await verdict(), await verdict()], ['written', 'written', 'present']);
  await judge.assertIdentical(source, target);

  // Sending a row that has landed is how the engine tells a bad row from a target that takes no writes.
  strike({ 1: { type: 'timeout' } });
  assert.equal(await verdict(), 'unknown');
});

test('a row over 2 MB is rejected unsent, and its partition keeps its static cells', async () => {
  const { access, source, target } = await table(
    'large',
    'p int, c int, s int STATIC, v blob, PRIMARY KEY (p, c)',
    ['INSERT INTO $t (p, c, s, v) VALUES (1, 2, 7, 0x00)'],
  );
  await judge.query(`INSERT INTO ${source} (p, c, v) VALUES (1, 1, ?)`, [Buffer.alloc(3 << 20)]);
  assert.deepEqual(await copy(access), { rejected: 1, written: 1 });
  assert.ok(simulator.stats().writeRu < 100);
  assert.deepEqual(await judge.differences(source, target), ['0x00000001:0x00000001 is missing']);
});

test('a TTL counts from when the row was read, and never becomes "for ever"', async (t) => {
  const { writer, rows, target } = await table('aging', 'id int PRIMARY KEY, long int, short int', [
    'UPDATE $t USING TTL 9000 SET long = 1 WHERE id = 1',
    'UPDATE $t USING TTL 500 SET short = 1 WHERE id = 1',
  ]);
  const ttls: number[] = [];
  simulator.intercept(
    ({ query, values }) => void ttls.push(values.at(/^INSERT/.test(query) ? -1 : 1)!.readInt32BE()),
  );
  const later = Date.now() + 1000_000;
  t.mock.method(Date, 'now', () => later);
  await writer.write(rows);
  assert.ok(ttls[0]! > 7900 && ttls[0]! <= 8000, `${ttls}`);
  assert.equal(ttls[1], 1);
  assert.equal(await judge.count(target), 1);
});

test('plain Cassandra gets small unlogged batches, and a refused row does not take its batch along', async () => {
  const { access, source, target } = await table(
    'batched',
    'id int PRIMARY KEY, v text, l list<int>',
    [],
    plain,
  );
  await fill(
    judge,
    80,
    (id) => `INSERT INTO ${source} (id, v, l) VALUES (${id}, '${id === 5 ? 'bad' : 'ok'}', [1])`,
  );
  const refusal: Fault = { type: 'error', code: ErrorCode.invalid, applied: true };
  proxy.intercept(({ values }) => (values.some((value) => String(value) === 'bad') ? refusal : undefined));
  assert.deepEqual(await copy(access), { written: 79, rejected: 1 });
  // Ten batches of eight rows, then the rows of the failed one, each with its list at a later time.
  assert.deepEqual(
    [proxy.stats().statements.unloggedBatch, proxy.stats().statements.loggedBatch],
    [10 + 8, 0],
  );
  await judge.assertIdentical(source, target);
});

test('rows of one partition share larger batches, which never take in another partition', async () => {
  const { access, source, target } = await table(
    'runs',
    'p int, c int, v text, PRIMARY KEY (p, c)',
    [],
    plain,
  );
  await fill(judge, 240, (n) => `INSERT INTO ${source} (p, c, v) VALUES (${n % 3}, ${n}, 'v')`);
  const writer = await access.writer({ attempt: 1, sequence: 1 });
  await writer.write(await readAll(access, 'source'));
  // Each partition's 80 rows go as 64 and 16.
  assert.equal(proxy.stats().statements.unloggedBatch, 6);
  await judge.assertIdentical(source, target);

  let requests = 0;
  proxy.intercept(({ kind }) =>
    kind === 'write' && ++requests ? { type: 'error', code: ErrorCode.writeTimeout } : undefined,
  );
  const { verdicts } = await writer.write(await readAll(access, 'source'));
  assert.deepEqual(tally(verdicts), { unknown: 240 });
  assert.equal(requests, 6, 'a batch that timed out is not tried row by row');
});

test('rows far behind the window wait untouched, and failed ones make room too', async () => {
  const { access, source, target } = await table('crowd', 'id int PRIMARY KEY, v int', []);
  await fill(judge, 250, (id) => `INSERT INTO ${source} (id, v) VALUES (${id}, 1)`);
  const [rows, writer] = [await readAll(access, 'source'), await access.writer({ attempt: 1, sequence: 1 })];
  const touched = new Set<number>();
  const watched = (call: number) =>
    rows.map((row) => new Proxy(row, { get: (_, key) => (touched.add(call), Reflect.get(row, key)) }));
  simulator.intercept(({ kind }) =>
    kind === 'write' ? { type: 'error', code: ErrorCode.writeTimeout } : undefined,
  );
  const calls = Array.from({ length: 16 }, (_, call) => writer.write(watched(call)));
  await new Promise((resolve) => process.nextTick(resolve));
  const begun = touched.size;
  const verdicts = (await Promise.all(calls)).flatMap((result) => result.verdicts);
  assert.equal(begun * rows.length, 2500);
  assert.deepEqual(tally(verdicts), { unknown: 4000 });

  simulator.intercept();
  await writer.write(rows);
  await judge.assertIdentical(source, target);
});

test('trouble with the server or the table is a fault, not a verdict on a row', async () => {
  const { writer, rows, target } = await table('faults', 'id int PRIMARY KEY', [
    'INSERT INTO $t (id) VALUES (1)',
  ]);
  strike({ 1: { type: 'cut', applied: false }, 2: { type: 'error', code: ErrorCode.unavailable } });
  await assert.rejects(writer.write(rows), { name: 'Fault', kind: 'unavailable', side: 'target' });
  await assert.rejects(writer.write(rows), { name: 'Fault', kind: 'unavailable', message: /replicas/ });
  await judge.run(`DROP TABLE ${target}`);
  await assert.rejects(
    retrying(() => writer.write(rows)),
    { name: 'Fault', kind: 'fatal' },
  );
});

test('server-side retry shows as a delay', async (t) => {
  const { access, source } = await table('held', 'id int PRIMARY KEY, v int', []);
  await fill(judge, 100, (id) => `INSERT INTO ${source} (id, v) VALUES (${id}, 1)`);
  const [rows, writer] = [await readAll(access, 'source'), await access.writer({ attempt: 1, sequence: 1 })];
  simulator.configure({ metered: true, serverSideRetry: true });
  t.after(() => simulator.configure({ metered: false, serverSideRetry: false }));
  let delayed = false;
  for (let round = 0; round < 20 && !delayed; round++) delayed = (await writer.write(rows)).delayed === true;
  assert.ok(delayed);
});
