import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, test } from 'node:test';
import { BSON, MongoClient } from 'mongodb';
import { DocumentSequence } from 'mongodb/lib/cmap/commands.js';
import { startMongod } from '../../../local/servers/mongod.js';
import * as charges from '../../../local/simulator/mongo/charges.js';
import { startMongoSimulator } from '../../../local/simulator/mongo/simulator.js';
import {
  createItems,
  failuresIn,
  insertItems,
  lastRequest,
  numbered,
  storedIds,
  useSimulator,
} from './mongo-support.js';

const setUp = useSimulator();
const ID_INDEX = { key: { _id: 1 }, name: '_id_1' };
const near = (actual, expected) =>
  assert.ok(Math.abs(actual - expected) < 1e-6, `${actual} is not ${expected}`);

describe('the wire', () => {
  test('hello names the simulator as the primary of globaldb', async (t) => {
    const { simulator, db } = await setUp(t, { wireVersion: 13 });
    const hello = await db.admin().command({ hello: 1, compression: ['zlib'] });
    assert.deepEqual(
      [hello.setName, hello.hosts, hello.maxWireVersion, hello.maxWriteBatchSize],
      ['globaldb', [`127.0.0.1:${simulator.port}`], 13, 1000],
    );
    assert.deepEqual([hello.topologyVersion, hello.compression], [undefined, undefined]);
    assert.equal((await db.admin().buildInfo()).version, '5.0.0');
  });

  test('invalid UTF-8 and duplicate keys pass both ways byte for byte', async (t) => {
    const { db, direct } = await setUp(t);
    await createItems(db, { shardKey: 'pk' });
    const bytes = Buffer.from(BSON.serialize({ _id: 1, text: 'XX', a: 1, Z: /x/, pk: 'p' }));
    bytes.write('\xff\xfe', bytes.indexOf('XX'), 'latin1');
    bytes.write('a', bytes.indexOf('Z'));
    const documents = new DocumentSequence('documents');
    for (const document of [BSON.serialize({ _id: 0 }), bytes]) documents.push({}, document);

    assert.deepEqual(failuresIn(await db.command({ insert: 'items', documents, ordered: false })), [[0, 61]]);
    for (const side of [direct, db]) {
      const found = await side.collection('items').find({}, { raw: true }).toArray();
      assert.deepEqual(found, [bytes]);
    }
  });

  test('garbage ends its own connection only, and an unacknowledged write gets no reply', async (t) => {
    const { simulator, db } = await setUp(t);
    await db.collection('items').insertOne({ _id: 1 }, { writeConcern: { w: 0 } });
    const socket = connect(simulator.port, '127.0.0.1').resume();
    socket.write('GET / HTTP/1.1\r\nHost: x\r\n\r\n');
    await once(socket, 'close');
    assert.deepEqual(await storedIds(db), [1]);
  });

  test('sign-in is judged by the upstream, for custom actions too', async (t) => {
    const mongod = await startMongod({ auth: { username: 'owner', password: 'p@ss' } });
    t.after(() => mongod.stop());
    const simulator = await startMongoSimulator({ upstream: mongod.uri });
    const create = async (uri) => {
      const client = new MongoClient(uri);
      return client
        .db('shop')
        .command({ customAction: 'CreateDatabase' })
        .finally(() => client.close());
    };
    try {
      await assert.rejects(create(simulator.uri.replace('p%40ss', 'wrong')), { code: 18 });
      await assert.rejects(create(`mongodb://127.0.0.1:${simulator.port}`), { code: 13 });
      assert.equal((await create(simulator.portalUri.replace('%40simulator%40', '@account@'))).ok, 1);
    } finally {
      await simulator.stop();
    }
  });

  test('latency is added, and a held connection holds no other', async (t) => {
    const { simulator, db } = await setUp(t, { latencyMs: 40 });
    await db.command({ ping: 1 });
    const start = performance.now();
    await db.command({ ping: 1 });
    assert.ok(performance.now() - start >= 35);

    let release;
    const bothArrived = new Promise((resolve) => (release = resolve));
    let arrived = 0;
    simulator.intercept(() => (++arrived === 2 ? release() : bothArrived));
    const other = new MongoClient(simulator.uri);
    await Promise.all([db.command({ ping: 1 }), other.db().command({ ping: 1 })]);
    await other.close();
  });
});

describe('throughput', () => {
  const get = (db) => db.command({ customAction: 'GetCollection', collection: 'items' });
  const update = (db, fields) =>
    db.command({ customAction: 'UpdateCollection', collection: 'items', ...fields });

  test('manual throughput has a floor that follows the highest value ever set', async (t) => {
    const { simulator, db, name } = await setUp(t);
    await assert.rejects(get(db), { code: 26 });
    await assert.rejects(createItems(db, { offerThroughput: 20_000 }), /between 400 and 10000/);
    await createItems(db, { shardKey: 'a.b', offerThroughput: 12_000 });
    await assert.rejects(createItems(db), { code: 48 });
    assert.deepEqual(await get(db), {
      database: name,
      collection: 'items',
      shardKeyDefinition: { 'a.b': 'hashed' },
      provisionedThroughput: 12_000,
      maxContentLength: 2_097_152,
      ok: 1,
    });
    await update(db, { offerThroughput: 100_000 });
    await assert.rejects(update(db, { offerThroughput: 900 }), /between 1000 and/);
    await assert.rejects(update(db, { autoScaleSettings: { maxThroughput: 10_000 } }), /cannot switch/);
    await update(db, { offerThroughput: 1000 });
    assert.deepEqual(
      [simulator.throughputOf(name, 'items'), simulator.partitionsOf(name, 'items')],
      [1000, 10],
    );
    simulator.configure({ throughputFloor: 3000 });
    await assert.rejects(update(db, { offerThroughput: 2000 }), /between 3000 and/);
  });

  test('autoscale reports its floor as provisioned', async (t) => {
    const { db } = await setUp(t);
    await createItems(db, { autoScaleSettings: { maxThroughput: 4000 } });
    const { provisionedThroughput, autoScaleSettings } = await get(db);
    assert.deepEqual([provisionedThroughput, autoScaleSettings], [400, { maxThroughput: 4000 }]);
  });

  test('25 collections share a database', async (t) => {
    const { simulator, db, name } = await setUp(t);
    await assert.rejects(db.command({ customAction: 'GetDatabase' }), { code: 26 });
    await db.command({ customAction: 'CreateDatabase', offerThroughput: 1000 });
    await createItems(db);
    const more = await Promise.allSettled(
      numbered(25).map(({ _id }) => createItems(db, { collection: `c${_id}` })),
    );
    assert.equal(more.filter(({ status }) => status === 'rejected').length, 1);
    await createItems(db, { collection: 'dedicated', offerThroughput: 400 });
    await db.command({ customAction: 'UpdateDatabase', offerThroughput: 2000 });
    assert.equal((await db.command({ customAction: 'GetDatabase' })).provisionedThroughput, 2000);
    assert.equal((await get(db)).provisionedThroughput, undefined);
    await assert.rejects(update(db, { offerThroughput: 400 }), /shared and dedicated/);
    await insertItems(db, numbered(1));
    assert.deepEqual(Object.keys(simulator.stats().owners), [name]);
  });

  test('serverless refuses and reports no throughput', async (t) => {
    const { simulator, db, name } = await setUp(t, { serverless: true });
    await assert.rejects(createItems(db, { offerThroughput: 400 }), /not supported for serverless accounts$/);
    await createItems(db);
    assert.equal((await get(db)).provisionedThroughput, undefined);
    assert.equal(simulator.throughputOf(name, 'items'), 5000);
  });

  test('a drop forgets, and only a creation by insert counts as implicit', async (t) => {
    const { simulator, db, direct, name } = await setUp(t);
    await direct.createCollection('outside');
    await db.collection('outside').insertOne({});
    await createItems(db, { shardKey: 'pk', offerThroughput: 5000 });
    await db.dropCollection('items');
    assert.equal((await insertItems(db, numbered(1))).n, 1);
    assert.deepEqual(simulator.stats().implicitCreations, [`${name}.items`]);
    assert.deepEqual(
      [simulator.throughputOf(name, 'items'), simulator.throughputOf(name, 'outside')],
      [400, 400],
    );
  });
});

describe('charges', () => {
  test('the model', () => {
    assert.deepEqual(
      [100, 1024, 10_240].map((bytes) => charges.insertCharge(bytes)),
      [5.5, 5.5, 55],
    );
    near(charges.insertCharge(300, { secondary: 4 }), 10.1);
    assert.deepEqual([charges.insertCharge(2048, { wildcard: 1 }), charges.replaceCharge(2048)], [22, 22]);
    assert.deepEqual([charges.readCharge(10), charges.readCharge(4096)], [1, 4]);
  });

  test('statistics describe the previous command, and add up', async (t) => {
    const { simulator, db, name } = await setUp(t, { metered: false });
    const items = db.collection('items');
    const charged = async (command, ru) => {
      const { CommandName, RequestCharge } = await lastRequest(db);
      assert.equal(CommandName, command);
      near(RequestCharge, ru);
    };
    await createItems(db);
    await insertItems(db, numbered(1000));
    await charged('insert', 5500);
    await charged('getLastRequestStatistics', 0);
    await items.createIndex({ a: 1 });
    await charged('createIndexes', 1151);
    await insertItems(db, numbered(2, 999));
    await charged('insert', 2 + 6.65);
    await items.replaceOne({ _id: 1 }, { a: 1 });
    await charged('update', 13.3);
    await items.deleteMany({ _id: { $lt: 10 } });
    await charged('delete', 66.5);
    await items.findOne({ _id: 20 });
    await charged('find', 1);

    const stats = simulator.stats();
    near(stats.writeRu, 5588.45);
    near(
      stats.timeline.reduce((sum, [, ru]) => sum + ru, 0),
      5589.45,
    );
    assert.deepEqual([stats.readRu, stats.commands.insert, stats.commands.CreateCollection], [1, 2, 1]);
    assert.equal(stats.owners[`${name}.items`].ru, stats.ru);
    assert.deepEqual(stats.records, { attempted: 1004, written: 1003, throttled: 0, duplicate: 1 });
    simulator.resetStats();
    assert.equal(simulator.stats().ru, 0);
  });
});

describe('refusals', () => {
  test('retryable writes, long batches and missing features', async (t) => {
    const { simulator, db, name, direct } = await setUp(t);
    const retrying = new MongoClient(`mongodb://127.0.0.1:${simulator.port}`);
    await assert.rejects(retrying.db(name).collection('items').insertOne({}), /retrywrites=false/i);
    await retrying.close();
    await assert.rejects(insertItems(db, numbered(1001)), /between 1 and 1000/);
    for (const command of [
      { dbHash: 1 },
      { serverStatus: 1 },
      { collMod: 'items' },
      { aggregate: 'items', pipeline: [{ $collStats: {} }], cursor: {} },
      { create: 'items', capped: true, size: 4096 },
      { create: 'items', timeseries: { timeField: 't' } },
      { create: 'items', viewOn: 'other', pipeline: [] },
    ]) {
      await assert.rejects(db.command(command), { code: 115 });
    }
    assert.deepEqual(await direct.listCollections().toArray(), []);
  });

  test("each item's failure keeps its index, and an ordered write stops at the first", async (t) => {
    const { db, direct, name } = await setUp(t);
    await createItems(db, { shardKey: 'a.b' });
    const good = (_id) => ({ _id, a: { b: null } });
    const huge = { ...good(4), text: 'x'.repeat(2 * 1024 * 1024) };
    const reply = await insertItems(db, [
      { _id: 0 },
      good(1),
      { _id: 2, a: [{ b: 1 }] },
      good(1),
      huge,
      good(5),
    ]);
    assert.deepEqual(failuresIn(reply), [
      [0, 61],
      [2, 61],
      [3, 11000],
      [4, 16],
    ]);
    assert.deepEqual(reply.writeErrors[2], {
      index: 3,
      code: 11000,
      errmsg: `E11000 duplicate key error collection: ${name}.items. Failed _id or unique index constraint.`,
    });
    assert.deepEqual(failuresIn(await insertItems(db, [good(6), good(1), good(7), { _id: 8 }], true)), [
      [1, 11000],
    ]);
    near((await lastRequest(db)).RequestCharge, 7.5);
    assert.deepEqual(await storedIds(direct), [1, 5, 6]);
  });

  test('an update must name the shard key and keep it', async (t) => {
    const { db, direct } = await setUp(t);
    await createItems(db, { shardKey: 'pk' });
    const updates = [
      { q: { _id: 1 }, u: { pk: 1 }, upsert: true },
      { q: { _id: 2, pk: { $eq: 1 } }, u: { pk: 1 }, upsert: true },
      { q: { _id: 2, pk: 1 }, u: { pk: 2 } },
    ];
    const reply = await db.command({ update: 'items', updates, ordered: false });
    assert.deepEqual(failuresIn(reply), [
      [0, 61],
      [2, 66],
    ]);
    assert.deepEqual(reply.upserted, [{ index: 1, _id: 2 }]);
    assert.deepEqual(await direct.collection('items').find().toArray(), [{ _id: 2, pk: 1 }]);
  });

  test('indexes that Cosmos DB does not build', async (t) => {
    const { simulator, db, direct } = await setUp(t);
    const unique = { key: { pk: 1, code: 1 }, name: 'code', unique: true };
    await assert.rejects(createItems(db, { indexes: [unique] }), /entry for _id/);
    await createItems(db, { shardKey: 'pk', indexes: [ID_INDEX, unique] });
    const items = db.collection('items');
    for (const [key, options, code] of [
      [{ a: 'text' }, {}, 115],
      [{ a: 'hashed' }, {}, 115],
      [{ a: '2d' }, {}, 115],
      [{ a: 1 }, { sparse: true }, 115],
      [{ a: 1 }, { partialFilterExpression: { a: 1 } }, 115],
      [{ a: 1 }, { collation: { locale: 'en' } }, 115],
      [{ a: 1 }, { expireAfterSeconds: 0 }, 2],
      [{ a: 1 }, { unique: true }, 67],
    ]) {
      await assert.rejects(items.createIndex(key, options), { code });
    }
    simulator.configure({ uniqueIndexesAtCreationOnly: true, ttlOnCustomPath: true });
    await assert.rejects(items.createIndex({ pk: 1, b: 1 }, { unique: true }), { code: 13 });
    await items.insertOne({ pk: 1 });
    await assert.rejects(items.createIndex({ pk: 1, b: 1 }, { unique: true }), /contains documents/);
    await items.createIndex({ a: 1 }, { expireAfterSeconds: 5 });

    const replace = (indexes) =>
      db.command({ customAction: 'UpdateCollection', collection: 'items', indexes });
    await assert.rejects(replace([ID_INDEX]), { code: 13 });
    await replace([ID_INDEX, unique, { key: { '$**': 1 }, name: 'all' }]);
    const names = (await direct.collection('items').indexes()).map((index) => index.name);
    assert.deepEqual(names, ['_id_', 'code', 'all']);
  });
});
