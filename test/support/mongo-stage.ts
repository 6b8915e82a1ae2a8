import assert from 'node:assert/strict';
import { MongoClient } from 'mongodb';
import { startMongoSimulator } from '../../local/simulator/mongo/simulator.js';
import { testServers, uniqueName } from './mongod.js';

/** A source database, and a simulator in front of the target: by default the test run's, else `upstream`. */
export async function startMongoStage(upstream?: string) {
  const servers = await testServers();
  const simulator = await startMongoSimulator({ upstream: upstream ?? servers.target });
  const clients = [new MongoClient(servers.source), new MongoClient(upstream ?? servers.target)];
  const database = uniqueName('stage');
  const [source, target] = clients.map((client) => client.db(database));
  return {
    simulator,
    source,
    target,
    secrets: { source: servers.source, target: simulator.uri },
    /** Fills a collection, and gives the `datasets` of a job that copies it. */
    async seed(collection: string, count: number, settings: object = {}) {
      const documents = Array.from({ length: count }, (_, n) => ({ n, text: `${collection} ${n}` }));
      await source.collection(collection).insertMany(documents);
      return [{ from: `${database}.${collection}`, throughput: 10_000, ...settings }];
    },
    /** Byte for byte, read past the engine and the simulator. */
    async assertIdentical(collection: string) {
      const [from, to] = await Promise.all(
        [source, target].map((side) =>
          side.collection(collection).find({}, { raw: true, sort: '_id' }).toArray(),
        ),
      );
      assert.ok(from.length > 0);
      assert.equal(to.length, from.length);
      assert.ok(Buffer.concat(from as never).equals(Buffer.concat(to as never)), 'The documents differ.');
    },
    async stop() {
      await simulator.stop();
      await Promise.all([source, target].map((side) => side.dropDatabase()));
      await Promise.all(clients.map((client) => client.close()));
      await servers.stop();
    },
  };
}
