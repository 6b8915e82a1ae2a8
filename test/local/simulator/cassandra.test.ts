import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { after, before, describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, policies, types } from 'cassandra-driver';
import { seedTelemetry } from '../../../local/demo/telemetry.js';
import {
  ErrorCode,
  startCassandraSimulator,
  writeCharge,
} from '../../../local/simulator/cassandra/simulator.js';
import { testCassandra } from '../../support/cassandra.js';

const REPLICATION = "replication = {'class': 'NetworkTopologyStrategy', 'West US': 3}";
const CELL_LEVEL =
  'cosmosdb_cell_level_timestamp=true AND cosmosdb_cell_level_timestamp_tombstones=true AND cosmosdb_cell_level_timetolive=true';
const prepare = { prepare: true };
const invalid = (message) => ({ code: ErrorCode.invalid, message });
const newName = () => `sim_${randomBytes(5).toString('hex')}`;
const chargeOf = (result) => result.info.customPayload?.RequestCharge.readDoubleBE(0);
const frozenClock = () => 0;
const innerError = (pattern) => (error) => pattern.test(String(Object.values(error.innerErrors)[0]));
const ks = newName();
let cassandra, direct;

function clientOf(port, options = {}) {
  return new Client({
    contactPoints: [`127.0.0.1:${port}`],
    localDataCenter: 'West US',
    isMetadataSyncEnabled: false,
    socketOptions: { readTimeout: 90_000, connectTimeout: 60_000 },
    pooling: { heartBeatInterval: 0 },
    policies: { retry: new policies.retry.FallthroughRetryPolicy() },
    ...options,
  });
}

async function start(t, options = {}, clientOptions = {}) {
  const simulator = await startCassandraSimulator({ upstream: cassandra.uri, ...options });
  const open = (more = {}) => {
    const client = clientOf(simulator.port, { ...clientOptions, ...more });
    // Having lost every connection, the driver replaces its Host and leaves the old one's timers running.
    const hosts = new Set();
    client.on('log', () => client.hosts.forEach((host) => hosts.add(host)));
    t.after(() => Promise.all([client, ...hosts].map((part) => part.shutdown())));
    return client;
  };
  const client = open();
  t.after(() => simulator.stop());
  return { simulator, client, open };
}

async function newTable(client, options = '', columns = 'k int, c int, v blob, PRIMARY KEY (k, c)') {
  const table = `${ks}.${newName()}`;
  await client.execute(`CREATE TABLE ${table} (${columns}) ${options && `WITH ${options}`}`);
  const insert = `INSERT INTO ${table} (k, c, v) VALUES (?, ?, ?)`;
  return { table, insert, put: (k, c = 0, v = Buffer.of(1)) => client.execute(insert, [k, c, v], prepare) };
}

const rowsOf = async (table) => (await direct.execute(`SELECT * FROM ${table}`)).rows;

before(async () => {
  cassandra = await testCassandra();
  direct = clientOf(cassandra.port, { localDataCenter: 'datacenter1' });
  await direct.execute(
    `CREATE KEYSPACE ${ks} WITH replication = {'class': 'SimpleStrategy', 'replication_factor': 1}`,
  );
});
after(async () => {
  await direct.shutdown();
  await cassandra.stop();
});

describe('connecting', () => {
  test('looks like a cluster of its own', async (t) => {
    const { simulator, client } = await start(t, {}, { isMetadataSyncEnabled: true });
    const query = 'SELECT * FROM system.local';
    const result = await client.execute(query, [], prepare);
    const [own, real] = [result.first(), (await direct.execute(query)).first()];
    assert.deepEqual(client.hosts.keys(), [`127.0.0.1:${simulator.port}`]);
    assert.deepEqual(
      [own.data_center, own.release_version, own.rpc_port],
      ['West US', '3.11.0', simulator.port],
    );
    assert.notEqual(own.cluster_name, real.cluster_name);
    assert.notEqual(String(own.host_id), String(real.host_id));
    assert.ok(chargeOf(result) >= 1);
    const { table } = await newTable(client);
    assert.equal((await client.metadata.getTable(ks, table.split('.')[1])).columns.length, 3);
  });

  test('demands TLS and the present password', async (t) => {
    const credentials = { username: 'account', password: 'k/e+y==' };
    const { simulator, open } = await start(t, { tls: true, credentials });
    const url = new URL(simulator.uri);
    assert.equal(decodeURIComponent(url.password), credentials.password);
    const sslOptions = { ca: readFileSync(url.searchParams.get('ca')), rejectUnauthorized: true };
    await open({ sslOptions, credentials }).execute('SELECT key FROM system.local');
    // The driver overlooks a socket that closes during its start-up, and waits for its own time-out.
    await assert.rejects(open({ credentials, socketOptions: { readTimeout: 300 } }).connect());
    await assert.rejects(open({ sslOptions }).connect(), innerError(/requires authentication/));
    const untrusting = open({ sslOptions: { rejectUnauthorized: true }, credentials });
    await assert.rejects(untrusting.connect(), innerError(/unable to verify/));
    simulator.configure({ credentials: { ...credentials, password: 'rotated' } });
    await assert.rejects(open({ sslOptions, credentials }).connect(), innerError(/account or key/));
    assert.equal(
      simulator.portalString,
      `HostName=127.0.0.1;Username=account;Password=rotated;Port=${url.port}`,
    );
  });

  test('can present a certificate for the wrong host', async (t) => {
    const { simulator, open } = await start(t, { tls: 'wrong-host' });
    const sslOptions = { ca: readFileSync(simulator.caFile), rejectUnauthorized: true };
    await assert.rejects(open({ sslOptions }).connect(), innerError(/does not match/));
  });

  test('refuses compression', async (t) => {
    const { simulator } = await start(t);
    const socket = connect(simulator.port, '127.0.0.1');
    socket.write(Buffer.from('\x04\0\0\x01\x01\0\0\0\x14\0\x01\0\x0bCOMPRESSION\0\x03lz4', 'latin1'));
    assert.match(String(await once(socket, 'data')), /unsupported headers Compression/);
    socket.destroy();
  });

  test('without cosmos it neither charges nor refuses', async (t) => {
    const { simulator, client } = await start(t, { cosmos: false }, { localDataCenter: 'datacenter1' });
    const { table, insert } = await newTable(client, 'gc_grace_seconds = 10');
    await client.batch(
      [0, 1].map((k) => ({ query: insert, params: [k, 0, null] })),
      prepare,
    );
    const result = await client.execute(`SELECT DISTINCT k FROM ${table}`, [], {
      consistency: types.consistencies.quorum,
    });
    assert.deepEqual([result.rowLength, chargeOf(result)], [2, undefined]);
    assert.equal(simulator.stats().statements.loggedBatch, 1);
    await assert.rejects(
      client.execute('SELECT range FROM system_cosmos.feedranges'),
      invalid(/does not exist/),
    );
  });
});

describe('schema', () => {
  test('keeps throughput for keyspaces and tables, with floors', async (t) => {
    const { simulator, client } = await start(t);
    const shared = newName();
    const run = (cql) => client.execute(cql);
    await run(`CREATE KEYSPACE ${shared} WITH cosmosdb_provisioned_throughput=1000 AND ${REPLICATION};`);
    await run(`CREATE TABLE ${shared}.a (k int PRIMARY KEY)`);
    await run(`CREATE TABLE ${shared}."B" (k int PRIMARY KEY) WITH cosmosdb_autoscale_max_throughput=20000`);
    await run(
      `CREATE TABLE IF NOT EXISTS ${shared}."B" (k int PRIMARY KEY) WITH cosmosdb_provisioned_throughput=400`,
    );
    await client.execute(`ALTER KEYSPACE ${shared} WITH cosmosdb_provisioned_throughput=2000`, [], prepare);
    assert.deepEqual(simulator.throughputOf(`${shared}.a`), {
      owner: shared,
      mode: 'manual',
      ruPerSecond: 2000,
      partitions: 1,
    });
    const ranges = 'SELECT range FROM system_cosmos.feedranges WHERE keyspace_name=? AND table_name=?';
    for (const options of [prepare, {}]) {
      assert.equal((await client.execute(ranges, [shared, 'B'], options)).rowLength, 2);
    }

    const scale = (ru) => run(`ALTER TABLE ${shared}."B" WITH cosmosdb_autoscale_max_throughput=${ru}`);
    await assert.rejects(scale(1000), invalid(/between 2000 and/));
    await scale(2000);
    assert.equal(simulator.throughputOf(`${shared}.B`).ruPerSecond, 2000);
    await assert.rejects(
      run(`ALTER TABLE ${shared}.a WITH cosmosdb_provisioned_throughput=500`),
      invalid(/of its own/),
    );
    await run(`DROP TABLE ${shared}."B"`);
    await run(`CREATE TABLE ${shared}."B" (k int PRIMARY KEY)`);
    assert.equal(simulator.throughputOf(`${shared}.B`).owner, shared);
    assert.equal(simulator.throughputOf((await newTable(client)).table).ruPerSecond, 400);
  });

  test('is not misled by names and strings that look like syntax', async (t) => {
    const { client } = await start(t);
    const comment = "it's AND cosmosdb_provisioned_throughput=1; -- x";
    const { table } = await newTable(
      client,
      `CLUSTERING ORDER BY (duration DESC) AND cosmosdb_provisioned_throughput=400 AND comment='${comment.replace("'", "''")}'`,
      'k int, duration int, timestamp text, "with" map<int, int>, PRIMARY KEY (k, duration)',
    );
    await client.execute(
      `UPDATE ${table} USING TTL 9 SET timestamp = 'USING TIMESTAMP 1' WHERE k = 1 AND duration = 1`,
    );
    const stored = await direct.execute(
      'SELECT comment FROM system_schema.tables WHERE keyspace_name = ? AND table_name = ?',
      table.split('.'),
    );
    assert.equal(stored.first().comment, comment);
  });

  test('refuses what Cosmos DB lacks', async (t) => {
    const { client } = await start(t);
    const { table, insert } = await newTable(
      client,
      '',
      'k int, c int, v blob, d decimal, PRIMARY KEY (k, c)',
    );
    for (const [cql, message] of [
      [`CREATE TABLE ${ks}.x (k int PRIMARY KEY) WITH gc_grace_seconds = 5`, /must be zero/],
      [`CREATE TABLE ${ks}.x (k int PRIMARY KEY) WITH cosmosdb_provisioned_throughput = 300`, /between 400/],
      [`CREATE TABLE ${ks}.x (k int PRIMARY KEY, v list<duration>)`, /duration of v/],
      [`CREATE TYPE ${ks}.x (v vector<float, 3>)`, /vector of v/],
      [`ALTER TABLE ${table} ADD w duration`, /duration of w/],
      [`ALTER TABLE ${table} WITH ${CELL_LEVEL}`, /only when a table is created/],
      [`CREATE MATERIALIZED VIEW ${ks}.x AS SELECT * FROM ${table} PRIMARY KEY (c, k)`, /VIEW is not/],
      [`CREATE CUSTOM INDEX ON ${table} (c) USING 'StorageAttachedIndex'`, /not supported/],
      [`CREATE INDEX ON ${table} (d)`, /index on d/],
      [`SELECT DISTINCT k FROM ${table}`, /DISTINCT/],
      [`SELECT k FROM ${table} WHERE token(k) > token(1)`, /token\(\)/],
      [`BEGIN BATCH INSERT INTO ${table} (k, c) VALUES (1, 1) APPLY BATCH`, /unlogged/],
    ]) {
      await assert.rejects(client.execute(cql), { message }, cql);
    }
    await assert.rejects(
      client.batch([{ query: insert, params: [1, 1, null] }], prepare),
      invalid(/unlogged/),
    );
    const quorum = { consistency: types.consistencies.localQuorum };
    await assert.rejects(client.execute(`SELECT * FROM ${table}`, [], quorum), invalid(/Session/));
    const oversized = [1, 1, Buffer.alloc(2 * 1024 * 1024)];
    await assert.rejects(client.execute(insert, oversized, prepare), { code: ErrorCode.writeFailure });
    assert.deepEqual(await rowsOf(table), []);
  });

  test('takes write times only with the cell-level options', async (t) => {
    const { client } = await start(t);
    const write = ({ insert }) =>
      client.execute(`${insert} USING TTL ? AND TIMESTAMP ?`, [1, 1, Buffer.of(1), 0, 42], prepare);
    const message = `User specified timestamp not supported for this table. Please re-create the table with ${CELL_LEVEL}.`;
    await assert.rejects(write(await newTable(client)), invalid(message));
    await assert.rejects(write(await newTable(direct)), invalid(message));
    const able = await newTable(client, CELL_LEVEL);
    await write(able);
    assert.equal(
      String((await direct.execute(`SELECT writetime(v) AS w FROM ${able.table}`)).first().w),
      '42',
    );
  });

  test('a serverless account refuses throughput, and schema changes can be throttled', async (t) => {
    const { simulator, client } = await start(t, { serverless: true, ddlPerSecond: 1, now: frozenClock });
    await assert.rejects(newTable(client, 'cosmosdb_provisioned_throughput=400'), invalid(/serverless/));
    assert.equal(simulator.throughputOf((await newTable(client)).table).mode, 'serverless');
    await assert.rejects(newTable(client), { code: ErrorCode.overloaded });
  });
});

describe('request units', () => {
  test('charges by size and index, and passes values unchanged', async (t) => {
    const { simulator, client } = await start(t, { metered: false });
    const { table, put } = await newTable(client);
    const large = randomBytes(1024 * 1024 - 8);
    assert.equal(chargeOf(await put(1, 0, large)), 5.5 * 1024);
    assert.equal(chargeOf(await put(2)), 5.5);
    await client.execute(`CREATE INDEX ON ${table} (c)`);
    assert.equal(chargeOf(await put(3)), 6.5);
    await client.execute(`DROP INDEX ${table}_c_idx`);
    await client.execute(`USE ${ks}`);
    assert.equal(chargeOf(await client.execute(`DELETE FROM ${table.split('.')[1]} WHERE k = 3`)), 5.5);
    const read = await client.execute(`SELECT v FROM ${table} WHERE k = ?`, [1], prepare);
    assert.ok(read.first().v.equals(large));
    assert.equal(chargeOf(read), 1024);

    const { owners, timeline, writeRu, writes, statements } = simulator.stats();
    const sums = { writeRu: 5632 + 17.5, readRu: 1024 };
    assert.deepEqual(owners, { [table]: { ...sums, partitions: [sums] } });
    assert.equal(
      timeline.reduce((sum, bucket) => sum + bucket.writeRu, 0),
      writeRu,
    );
    assert.equal(writes.applied, 4);
    assert.deepEqual([statements.delete, statements.select, statements.count], [1, 1, 0]);
    simulator.resetStats();
    await client.execute(`SELECT count(*) FROM ${table}`);
    assert.deepEqual([simulator.stats().statements.count, simulator.stats().writeRu], [1, 0]);
  });

  test('throttles beyond the budget, and a throttled write changes nothing', async (t) => {
    let now = 0;
    const { simulator, client } = await start(t, { now: () => now });
    const { table, put } = await newTable(client);
    const results = await Promise.allSettled(Array.from({ length: 100 }, (_, k) => put(k)));
    const applied = Math.ceil(400 / writeCharge(9));
    assert.deepEqual(simulator.stats().writes, { attempted: 100, applied, throttled: 100 - applied });
    assert.equal((await rowsOf(table)).length, applied);
    const { reason } = results.find(({ status }) => status === 'rejected');
    assert.equal(reason.code, ErrorCode.overloaded);
    simulator.configure({ retryAfter: false });
    await assert.rejects(client.execute(`SELECT * FROM ${table}`), /ActivityID=[\w-]+, Additional details/);
    now += Number(/^Request rate is large: ActivityID=[\w-]+, RetryAfterMs=(\d+), /.exec(reason.message)[1]);
    await put(100);
  });

  test('a hot key exhausts only its own partition, in batches too', async (t) => {
    const { simulator, client } = await start(t, { now: frozenClock });
    const { table, insert, put } = await newTable(client, 'cosmosdb_provisioned_throughput=12000');
    const batch = [0, 1].map((c) => ({ query: insert, params: [7, c, Buffer.alloc(600 * 1024 - 8)] }));
    assert.equal(chargeOf(await client.batch(batch, { prepare: true, logged: false })), 6600);
    await assert.rejects(put(7, 2), { code: ErrorCode.overloaded });
    await Promise.allSettled(Array.from({ length: 100 }, (_, k) => put(100 + k)));
    const { writes, owners } = simulator.stats();
    assert.ok(writes.throttled > 30 && writes.throttled < 70, `${writes.throttled} throttled`);
    assert.equal(Math.max(...owners[table].partitions.map(({ writeRu }) => writeRu)), 6600);
  });

  test('server-side retry delays, then times out', async (t) => {
    let now = 0;
    const { simulator, client } = await start(t, { serverSideRetry: true, now: () => now });
    const { table, put } = await newTable(client);
    await put(0, 0, Buffer.alloc(75 * 1024));
    const held = put(1);
    assert.equal(await Promise.race([held, sleep(100, 'held')]), 'held');
    now += 10_000;
    await held;
    await put(2, 0, Buffer.alloc(75 * 1024));
    simulator.configure({ serverSideRetryTimeoutMs: 20 });
    await assert.rejects(put(3), { code: ErrorCode.writeTimeout });
    await assert.rejects(client.execute(`SELECT * FROM ${table}`), { code: ErrorCode.readTimeout });
    assert.equal((await rowsOf(table)).length, 3);
  });

  test('latency delays answers without holding back other requests', async (t) => {
    const { simulator, client } = await start(t);
    const { put } = await newTable(client);
    await put(0);
    simulator.configure({ latencyMs: 1000 });
    const started = performance.now();
    const writes = Array.from({ length: 20 }, (_, k) => put(k));
    await Promise.race(writes);
    assert.ok(performance.now() - started >= 990);
    assert.equal(simulator.stats().writes.attempted, 21);
    await Promise.all(writes);
  });
});

describe('faults', () => {
  for (const [fault, code, total] of [
    [{ type: 'cut', applied: false }, 'closed', 0],
    [{ type: 'cut', applied: true }, 'closed', 1],
    [{ type: 'timeout', applied: false }, ErrorCode.writeTimeout, 0],
    [{ type: 'timeout', applied: true }, ErrorCode.writeTimeout, 1],
    [{ type: 'throttle', retryAfterMs: 5 }, ErrorCode.overloaded, 0],
    [{ type: 'error', code: ErrorCode.writeFailure }, ErrorCode.writeFailure, 0],
    [{ type: 'error', code: ErrorCode.unavailable }, ErrorCode.unavailable, 0],
    [{ type: 'twice' }, 'ok', 2],
    [{ type: 'delay', ms: 10 }, 'ok', 1],
  ]) {
    test(`${JSON.stringify(fault)} leaves a counter at ${total}`, async (t) => {
      const { simulator, client } = await start(t);
      const { table } = await newTable(client, '', 'k int PRIMARY KEY, n counter');
      const query = `UPDATE ${table} SET n = n + 1 WHERE k = ?`;
      const seen = [];
      simulator.intercept((request) => (request.kind === 'write' && seen.push(request) ? fault : undefined));
      const outcome = await client.execute(query, [5], prepare).then(
        () => 'ok',
        (error) => (error.isSocketError ? 'closed' : error.code),
      );
      assert.equal(outcome, code);
      assert.equal(Number((await rowsOf(table))[0]?.n ?? 0), total);
      assert.deepEqual(
        seen.map((request) => [`${request.keyspace}.${request.table}`, request.query, request.values]),
        [[table, query, [Buffer.of(0, 0, 0, 5)]]],
      );
    });
  }

  test('large pages can time out, and a scan can end early', async (t) => {
    const { simulator, client } = await start(t);
    const { table, put } = await newTable(client);
    await Promise.all([1, 2, 3].map((k) => put(k)));
    const page = (fetchSize) => client.execute(`SELECT * FROM ${table}`, [], { fetchSize });
    simulator.intercept(({ pageSize }) => (pageSize > 2 ? { type: 'timeout' } : undefined));
    await assert.rejects(page(3), { code: ErrorCode.readTimeout });
    assert.ok((await page(2)).pageState);
    simulator.intercept(() => ({ type: 'end-early' }));
    const { rowLength, pageState } = await page(2);
    assert.deepEqual([rowLength, pageState], [2, null]);
  });

  test('goes down and comes up on the same port', async (t) => {
    const { simulator, client, open } = await start(t);
    await client.connect();
    await simulator.down();
    await assert.rejects(client.execute('SELECT key FROM system.local'));
    await assert.rejects(open().connect(), innerError(/ECONNREFUSED/));
    await simulator.up();
    assert.equal((await open().execute('SELECT key FROM system.local')).rowLength, 1);
  });
});

test('the telemetry sample holds the rows it reports', async () => {
  const keyspace = newName();
  const counts = await seedTelemetry(cassandra.uri, { keyspace, scale: 0.2 });
  assert.deepEqual(counts, { devices: 10, readings: 570, event_counts: 30 });
  for (const [table, count] of Object.entries(counts)) {
    assert.equal((await rowsOf(`${keyspace}.${table}`)).length, count);
  }
  const { rows } = await direct.execute(`SELECT ttl(value) AS left FROM ${keyspace}.readings`);
  assert.equal(rows.filter(({ left }) => left > 0).length, 380);
});
