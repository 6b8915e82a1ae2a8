import assert from 'node:assert/strict';
import { test, type TestContext } from 'node:test';
import { readFile } from 'node:fs/promises';
import { freePort } from '../../../local/servers/free-port.js';
import {
  startCassandraSimulator,
  type CassandraSimulatorOptions,
} from '../../../local/simulator/cassandra/simulator.js';
import { connect, copy, fill, open, readAll, testKeyspace } from './harness.js';

const { server, judge, from, to } = await testKeyspace('connection');
await judge.run(`CREATE TABLE ${from}.t (id int PRIMARY KEY, v text)`);
await fill(judge, 20, (id) => `INSERT INTO ${from}.t (id, v) VALUES (${id}, 'v')`);
const credentials = { username: 'shop', password: 'p@ss:w/rd#%==' };

async function simulate(t: TestContext, options: Partial<CassandraSimulatorOptions> = {}) {
  const simulator = await startCassandraSimulator({ upstream: server.uri, metered: false, ...options });
  t.after(() => simulator.stop());
  return simulator;
}

test('it signs in over TLS with a private CA, given as a file or as text, and finds the data center', async (t) => {
  const { uri, portalString, caFile, port } = await simulate(t, { tls: true, credentials });
  const pem = encodeURIComponent(await readFile(caFile!, 'utf8'));
  const pasted = `cassandra://shop:${credentials.password}@127.0.0.1:${port}?dc=West US&ca=${pem}`;
  for (const target of [uri, `${portalString};Ca=${caFile}`, pasted]) {
    const connection = await connect(server.uri, target);
    await connection.close();
    assert.equal(connection.sameServer, false);
  }
});

test('a certificate is refused when its CA is unknown, or when it names another host', async (t) => {
  const [right, wrong] = [await simulate(t, { tls: true }), await simulate(t, { tls: 'wrong-host' })];
  const untrusted = { name: 'Refusal', message: /certificate of the target .* is not trusted.*ca=FILE/s };
  await assert.rejects(connect(server.uri, `cassandra://127.0.0.1:${right.port}?tls=true`), untrusted);
  await assert.rejects(connect(server.uri, wrong.uri), untrusted);
  await assert.rejects(connect(server.uri, `${server.uri}?ca=/no/such/file`), /must be a readable PEM file/);
});

test('a wrong or missing password is a sign-in fault of that side', async (t) => {
  const { port } = await simulate(t, { credentials });
  for (const user of ['shop:wrong@', '']) {
    const refused = { name: 'Fault', kind: 'sign-in', side: 'source' };
    await assert.rejects(connect(`cassandra://${user}127.0.0.1:${port}`, server.uri), refused);
  }
});

test('a closed port, and a port that wants TLS, say what to check', async (t) => {
  const unreachable = { kind: 'unavailable', side: 'target', message: /cannot be reached.*tls=true/s };
  await assert.rejects(connect(server.uri, `cassandra://127.0.0.1:${await freePort()}`), unreachable);
  const { port } = await simulate(t, { tls: true });
  await assert.rejects(connect(server.uri, `cassandra://127.0.0.1:${port}`), unreachable);
});

test('one cluster is recognised under two addresses', async (t) => {
  const connection = await connect(server.uri, (await simulate(t, { cosmos: false })).uri);
  t.after(() => connection.close());
  assert.equal(connection.sameServer, true);
});

test('the source is read at the level that the job names', async (t) => {
  const connection = await connect(server.uri, server.uri, { source: { secret: 's', consistency: 'THREE' } });
  t.after(() => connection.close());
  t.mock.method(
    Date,
    'now',
    (
      (now) => () =>
        (now += 60_000)
    )(Date.now()),
  );
  await assert.rejects(open(connection, `${from}.t`, `${to}.t`), { kind: 'unavailable', message: /THREE/ });
});

test('Cosmos DB works as a source, and reports what reads cost', async (t) => {
  const connection = await connect((await simulate(t)).uri, server.uri);
  t.after(() => connection.close());
  const { access, inspection } = await open(connection, `${from}.t`, `${to}.t`);
  assert.equal(inspection.throughput.metered, false);
  assert.deepEqual(await copy(access), { written: 20 });
  await judge.assertIdentical(`${from}.t`, `${to}.t`);

  const [bounds] = await access.split('source', 1);
  const page = await access.reader({ side: 'source', bounds: bounds!, cursor: undefined }).next(5);
  assert.ok(page.charge! >= 1);
  const keys = (await readAll(access, 'source')).map((row) => access.keyOf(row));
  assert.equal((await access.lookup('source', keys)).charge, 20);
});
