import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { promisify } from 'node:util';
import cassandra from 'cassandra-driver';
import { startCassandraSimulator } from '../../../local/simulator/cassandra/simulator.js';
import { holdToOneNode, knock, RAW_ROWS } from '../../../shared/cassandra/driver-hooks.js';
import { testKeyspace } from './harness.js';

const { server, judge, from, defer } = await testKeyspace('hooks');
await judge.run(
  `CREATE TABLE ${from}.t (id int PRIMARY KEY, empty int, absent text, big blob)`,
  `INSERT INTO ${from}.t (id, empty) VALUES (7, blobAsInt(0x))`,
);

function client(encoding = {}) {
  const made = new cassandra.Client({
    contactPoints: [`127.0.0.1:${server.port}`],
    localDataCenter: 'datacenter1',
    protocolOptions: { maxVersion: 4 },
    isMetadataSyncEnabled: false,
    socketOptions: { readTimeout: 60_000 },
    encoding,
  });
  defer(() => made.shutdown());
  return made;
}
const [raw, ordinary] = [client(RAW_ROWS), client()];
const SELECT = `SELECT id, empty, absent FROM ${from}.t WHERE id = 7`;

test('the hook was written for this version of the driver', () => {
  assert.equal(cassandra.version, '4.10.0');
});

test('a raw client gets the bytes of a row, in which empty and null differ', async () => {
  assert.deepEqual((await raw.execute(SELECT)).rows, [
    Buffer.from('000000040000000700000000ffffffff', 'hex'),
  ]);
  assert.deepEqual((await raw.execute(`SELECT id FROM ${from}.t WHERE id = 0`)).rows, []);
});

test('a row that spans many network reads arrives whole', async () => {
  const big = Buffer.alloc(1_000_000, 'rangeferry');
  await judge.query(`INSERT INTO ${from}.t (id, big) VALUES (8, ?)`, [big]);
  const [row] = (await raw.execute(`SELECT big FROM ${from}.t WHERE id = 8`)).rows as unknown as Buffer[];
  assert.ok(row!.subarray(4).equals(big));
});

test("the server's own tables, and other clients in the process, still decode", async () => {
  assert.equal((await raw.execute('SELECT key FROM system.local')).first().key, 'local');
  assert.deepEqual({ ...(await ordinary.execute(SELECT)).first() }, { id: 7, empty: null, absent: null });
});

test('a client that has reconnected leaves nothing running once it is closed', async () => {
  const proxy = await startCassandraSimulator({ upstream: server.uri, cosmos: false });
  const script = `
    import { parseAddress } from '${import.meta.resolve('../../../shared/cassandra/address.ts')}';
    import { Server } from '${import.meta.resolve('../../../shared/cassandra/server.ts')}';
    const server = await Server.connect(parseAddress('${proxy.uri}', 'source'), 'source');
    await server.describe('SELECT keyspace_name FROM system_schema.keyspaces');
    await server.close();`;
  let requests = 0;
  proxy.intercept(({ table }) =>
    table === 'keyspaces' && ++requests === 1 ? { type: 'cut', applied: false } : undefined,
  );
  const args = ['--import', import.meta.resolve('tsx'), '--input-type=module', '--eval', script];
  await promisify(execFile)(process.execPath, args, { timeout: 60_000 }).finally(() => proxy.stop());
  assert.equal(requests, 2);
});

test('a client that is held to one node tells which, and a cut fails what waits on it', async () => {
  const made = client();
  const wire = holdToOneNode(made, () => undefined);
  await made.connect();
  const [[id]] = await judge.query('SELECT host_id FROM system.local');
  assert.equal(String(wire.local.host_id).replaceAll('-', ''), id!.toString('hex'));
  const before = wire.bytesRead();
  await made.execute(SELECT);
  assert.ok(wire.bytesRead() > before);
  const waiting = Array.from({ length: 50 }, () => made.execute(SELECT));
  wire.cut();
  for (const { status } of await Promise.allSettled(waiting)) assert.equal(status, 'rejected');
});

test('a node answers a knock', { timeout: 60_000 }, async () => {
  let end = () => {};
  await new Promise<void>((answered) => (end = knock(raw, `127.0.0.1:${server.port}`, answered)));
  end();
});
