import assert from 'node:assert/strict';
import { after } from 'node:test';
import { type Document, MongoClient } from 'mongodb';
import { bytesOf } from './mongo-judge.js';
import { type TestServer, testTarget, uniqueName } from './mongod.js';
import { sidesOf } from './proof.js';

/** A source that one test file has to itself, and the test run's target. Undone after the file's tests. */
export async function openTopologyBench<Source extends TestServer>(starting: Promise<Source>) {
  const [topology, server] = await Promise.all([starting, testTarget()]);
  const [source, target] = await Promise.all([topology, server].map(({ uri }) => MongoClient.connect(uri)));
  const databases: string[] = [];
  after(async () => {
    for (const db of databases) await target.db(db).dropDatabase();
    await Promise.all([source.close(), target.close()]);
    await Promise.all([topology.stop(), server.stop()]);
  });
  return {
    topology,
    source,
    target,
    /** The secrets of a job that reads from this connection string. */
    from: (uri = topology.uri) => ({ source: uri, target: server.uri }),
    /** A database of its own, with the collection `items`. */
    async scene(documents: Document[], options: Document = {}) {
      const db = uniqueName('topology');
      databases.push(db);
      await (await source.db(db).createCollection('items', options)).insertMany(documents);
      return {
        db,
        ...sidesOf({ source, target }, db),
        job: { datasets: [{ from: `${db}.*` }] },
        async assertCopied(name = 'items', filter?: Document) {
          const [from, to] = await Promise.all(
            [source, target].map((side) => bytesOf(side, db, name, filter)),
          );
          assert.equal(to.length, from.length, `The target has ${to.length} of ${from.length} documents.`);
          assert.deepEqual(to, from);
        },
      };
    },
  };
}
