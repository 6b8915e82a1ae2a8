import assert from 'node:assert/strict';
import {
  Binary,
  BSON,
  Decimal128,
  type Document,
  type FindOptions,
  Long,
  MongoClient,
  ObjectId,
} from 'mongodb';
import { type Mongod, startMongod } from '../../local/servers/mongod.js';
import { type Fault as Acted, startMongoSimulator } from '../../local/simulator/mongo/simulator.js';
import { bytesOf } from '../support/mongo-judge.js';
import { testServers, uniqueName } from '../support/mongod.js';
import { Random } from '../support/random.js';
import type { Scene, Striker } from './scene.js';
import { type Fault, type Schedule, type Side, SLOW_WRITE_MS } from './schedule.js';

const WEAK = 'weak-partition';
const IDS: ((n: number) => unknown)[] = [
  (n) => n,
  (n) => n + 0.5,
  (n) => Long.fromBigInt(2n ** 60n + BigInt(n)),
  (n) => Decimal128.fromString(`${n}.25`),
  (n) => `id ${n}`,
  (n) => new ObjectId(n.toString(16).padStart(24, '0')),
  (n) => new Date(n * 1000),
  (n) => new Binary(Buffer.from(String(n))),
  (n) => ({ part: n % 3, n }),
];

function dataOf(random: Random) {
  const mixed = Array.from({ length: 80 + random.below(40) }, (_, n): Document => {
    return { _id: random.pick(IDS)(n), n, bytes: random.bytes(random.below(60)) };
  });
  // A shard key that is absent or an array makes a reject.
  const sharded = Array.from({ length: 120 + random.below(60) }, (_, n): Document => {
    if (n % 12 === 5) return random.pick([{ _id: n }, { _id: n, region: ['a', 'b'] }]);
    return { _id: n, region: n % 4 === 0 ? WEAK : `region ${random.below(9)}` };
  });
  return { mixed, sharded };
}

function act({ kind, applied }: Fault, random: Random): Acted {
  if (kind === 'cut') return { kind, when: applied ? 'after' : 'before' };
  if (kind === 'throttle') return { kind, fromItem: random.pick([undefined, 0, 1]), retryAfterMs: 40 };
  if (kind === 'slow-write') return { kind: 'delay', ms: SLOW_WRITE_MS };
  if (kind === 'early-end') return { kind: 'endCursor', keep: random.pick([0, 0, 1]) };
  return {
    kind: 'timeout',
    applied: applied ? random.pick(['part', 'all']) : 'none',
    perItem: random.below(2) === 0,
  };
}

/** A stored bound or cursor is a BSON type and value in base64. Gives the document with that `_id`. */
function keyDocumentOf(packed: string): Buffer {
  const value = Buffer.from(packed, 'base64url');
  const parts = [
    Buffer.alloc(4),
    value.subarray(0, 1),
    Buffer.from('_id\0'),
    value.subarray(1),
    Buffer.of(0),
  ];
  const document = Buffer.concat(parts);
  document.writeInt32LE(document.length);
  return document;
}

const exactly = (bytes: Buffer) => BSON.deserialize(bytes, { promoteValues: false });
const keyOf = ({ _id }: Document) => BSON.EJSON.stringify(_id, { relaxed: false });

export async function openMongoScene({ seed, faults, ranges }: Schedule, strike: Striker): Promise<Scene> {
  const random = new Random(seed);
  const shared = await testServers();
  const own: Partial<Record<Side, Mongod>> = {};
  for (const { kind, side } of faults) if (kind === 'restart') own[side] ??= await startMongod();
  const db = uniqueName('faults');

  const openSide = async (side: Side) => {
    const upstream = own[side]?.uri ?? shared[side];
    const simulator = await startMongoSimulator({ upstream, metered: false });
    simulator.intercept(({ command, documents, body }) => {
      const query = command === 'find' ? BSON.deserialize(body) : undefined;
      const fault = strike({
        side,
        writes: documents.length > 0,
        inWeakPartition: documents.some((document) => document.includes(WEAK)),
        scan: query?.sort && BSON.EJSON.stringify([query.find, query.filter]),
      });
      return fault && act(fault, random);
    });
    return { upstream, simulator, client: await MongoClient.connect(upstream) };
  };
  const sides = { source: await openSide('source'), target: await openSide('target') };
  const { source, target } = sides;

  const data = dataOf(random);
  for (const [name, documents] of Object.entries(data))
    await source.client.db(db).collection(name).insertMany(documents);
  await source.client.db(db).collection('mixed').createIndex({ n: 1 });
  const sourceBytes = () => Promise.all(Object.keys(data).map((name) => bytesOf(source.client, db, name)));
  const before = await sourceBytes();
  // A simulator makes the source a Cosmos DB account, so it is a plain MongoDB unless a fault needs one.
  const proxied = faults.some(
    ({ kind, side }) => side === 'source' && /cut|timeout|throttle|early-end|outage/.test(kind),
  );

  return {
    uris: { source: proxied ? source.simulator.uri : source.upstream, target: target.simulator.uri },
    datasets: [
      { from: `${db}.mixed`, ranges, throughput: 10_000 },
      { from: `${db}.sharded`, ranges, throughput: 10_000, shardKey: 'region' },
    ],
    records: data.mixed.length + data.sharded.length,
    rejects: data.sharded
      .filter(({ region }) => typeof region !== 'string')
      .map(({ _id }) => `${db}.sharded ${JSON.stringify({ _id })}`),
    down: (side) => sides[side].simulator.down(),
    up: (side) => sides[side].simulator.up(),
    restart: (side) => own[side]!.restart(),
    async recordsBehind(name, { bounds, cursor, done }) {
      if (!done && cursor === undefined) return [];
      const read = ({ client }: typeof source, options: FindOptions = {}) =>
        client
          .db(db)
          .collection(name)
          .find({}, { ...options, promoteValues: false })
          .toArray();
      const landed = new Set((await read(target)).map(keyOf));
      // Bounds on the index, unlike a filter, hold across types.
      const { from, to } = JSON.parse(bounds);
      const [min, max] = [from, to].map((end) => end && exactly(keyDocumentOf(end)));
      const inRange = await read(source, { hint: { _id: 1 }, min, max });
      let count = inRange.length;
      if (!done) {
        const at = inRange.map(keyOf).indexOf(keyOf(exactly(keyDocumentOf(cursor!.slice(1)))));
        assert.ok(at >= 0, `The cursor ${cursor} is at no document of the range ${bounds}.`);
        count = cursor!.startsWith('>') ? at + 1 : at;
      }
      return inRange.slice(0, count).map((document) => ({
        key: keyOf(document),
        landed: landed.has(keyOf(document)),
        unfit: name === 'sharded' && typeof document.region !== 'string',
      }));
    },
    async judge() {
      assert.deepEqual(await sourceBytes(), before, 'the source is unchanged');
      assert.equal(source.simulator.stats().records.attempted, 0, 'no write was sent to the source');
      const fit = { region: { $exists: true, $not: { $type: 'array' } } };
      const expected = { mixed: before[0], sharded: await bytesOf(source.client, db, 'sharded', fit) };
      for (const [name, documents] of Object.entries(expected)) {
        const copied = await bytesOf(target.client, db, name);
        assert.equal(copied.length, documents.length, `documents in ${name}`);
        assert.deepEqual(copied, documents);
      }
      assert.deepEqual(target.simulator.stats().implicitCreations, [], 'no collection was made by an insert');
      const indexes = await target.client.db(db).collection('mixed').indexes();
      assert.ok(
        indexes.some(({ key }) => key.n === 1),
        'the index was built',
      );
    },
    async close() {
      for (const { client, simulator } of [source, target]) {
        await client.db(db).dropDatabase();
        await Promise.all([client.close(), simulator.stop()]);
      }
      await Promise.all([shared, ...Object.values(own)].map((server) => server.stop()));
    },
  };
}
