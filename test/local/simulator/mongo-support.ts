import { after, before, type TestContext } from 'node:test';
import { MongoClient, type Db, type Document } from 'mongodb';
import { startMongoSimulator, type MongoSimulatorOptions } from '../../../local/simulator/mongo/simulator.js';
import { testTarget, uniqueName, type TestServer } from '../../support/mongod.js';

/** Keeps a mongod for this file, and returns a function that gives one test a simulator and a database. */
export function useSimulator() {
  let server: TestServer;
  let mongod: MongoClient;
  before(async () => {
    server = await testTarget();
    mongod = await MongoClient.connect(server.uri);
  });
  after(async () => {
    await mongod.close();
    await server.stop();
  });

  return async (t: TestContext, options: Partial<MongoSimulatorOptions> = {}) => {
    const simulator = await startMongoSimulator({ upstream: server.uri, ...options });
    const client = new MongoClient(simulator.portalUri, { maxPoolSize: 1, retryReads: false });
    const name = uniqueName('simulator');
    const direct = mongod.db(name);
    t.after(async () => {
      await client.close();
      await simulator.stop();
      await direct.dropDatabase();
    });
    return { simulator, name, db: client.db(name), direct };
  };
}

export const createItems = (db: Db, fields: Document = {}) =>
  db.command({ customAction: 'CreateCollection', collection: 'items', ...fields });

export const insertItems = (db: Db, documents: Document[], ordered = false) =>
  db.command({ insert: 'items', documents, ordered });

export const numbered = (count: number, from = 0) =>
  Array.from({ length: count }, (_, i) => ({ _id: from + i }));

export const storedIds = async (db: Db) =>
  (await db.collection('items').find().sort({ _id: 1 }).toArray()).map(({ _id }) => _id);

/** `[index, code]` for each entry of a reply's `writeErrors`. */
export const failuresIn = (reply: Document): [number, number][] =>
  (reply.writeErrors ?? []).map(({ index, code }: Document) => [index, code]);

export const lastRequest = (db: Db) => db.command({ getLastRequestStatistics: 1 });
