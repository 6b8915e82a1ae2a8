import assert from 'node:assert/strict';
import { MongoClient, ObjectId } from 'mongodb';
import { startMongod } from '../../local/servers/mongod.js';
import type { TestServer } from '../support/mongod.js';
import { Random } from '../support/random.js';

/** Seeded text that does not compress to nothing. */
export function textPool(length: number) {
  const random = new Random(1);
  return Buffer.from(Array.from({ length }, () => 97 + random.below(26))).toString('latin1');
}

/** Two servers of the benchmark's own, and seeded databases on the first. */
export async function openMongoData(from: TestServer | Promise<TestServer> = startMongod({})) {
  const servers = await Promise.all([from, startMongod({})]);
  const [source, target] = await Promise.all(servers.map(({ uri }) => MongoClient.connect(uri)));
  const pool = textPool(2 ** 21);
  const hashOf = async (client: MongoClient, db: string) =>
    (await client.db(db).command({ dbHash: 1 })).collections;
  const hashes = new Map<string, unknown>();
  // A mongos has no dbHash.
  const routed = (await source.db('admin').command({ isMaster: 1 })).msg === 'isdbgrid';

  /** Exactly `bytes` long. With `skewed`, half of them have one customer. */
  function documentOf(index: number, bytes: number, skewed: boolean) {
    const start = Math.imul(index, 7919) & (2 ** 20 - 1);
    const _id = new ObjectId(index.toString(16).padStart(24, '0'));
    const customer = skewed && index % 2 === 0 ? 0 : index;
    return {
      _id,
      customer,
      // In alphabetical order, which is how Spark writes fields back.
      note: pool.slice(start, start + bytes - 78),
      placed: new Date(index * 1000),
      total: index / 4 + 0.125,
    };
  }

  return {
    from: servers[0].uri,
    to: servers[1].uri,
    source,
    target,
    /** With `lopsided`, the last hundredth of the documents are a hundred times as large: half of all bytes. */
    async seed(
      db: string,
      count: number,
      { bytes = 1024, collections = 1, skewed = false, lopsided = false } = {},
    ) {
      const bytesOf = (index: number) => (lopsided && index >= count * 0.99 ? 100 * bytes : bytes);
      const step = Math.ceil(4e6 / bytes);
      for (let number = 0; number < collections; number++) {
        const collection = source.db(db).collection(collections === 1 ? 'items' : `items${number}`);
        for (let at = 0; at < count; at += step) {
          await collection.insertMany(
            Array.from({ length: Math.min(step, count - at) }, (_, i) =>
              documentOf(at + i, bytesOf(at + i), skewed),
            ),
          );
        }
      }
      if (!routed) hashes.set(db, await hashOf(source, db));
      await source.db('admin').command({ fsync: 1 });
      return db;
    },
    /** Checks the copy by the servers' own hashes, and drops it. */
    async judge(db: string) {
      assert.deepEqual(await hashOf(target, db), hashes.get(db), `the copy of ${db} differs`);
      await target.db(db).dropDatabase();
    },
    async close() {
      await Promise.all([source.close(), target.close()]);
      await Promise.all(servers.map((server) => server.stop()));
    },
  };
}

export type MongoData = Awaited<ReturnType<typeof openMongoData>>;
