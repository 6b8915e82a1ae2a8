// Sets up and reads collections with the driver's public API alone, sharing no code with the engine.
import assert from 'node:assert/strict';
import { type Document, MongoClient } from 'mongodb';
import { type MongoSimulatorOptions, startMongoSimulator } from '../../local/simulator/mongo/simulator.js';
import type { Report } from '../../shared/migration/report.js';
import { testServers, uniqueName } from './mongod.js';

/** Every document's bytes, as sorted hex. */
export async function bytesOf(
  client: MongoClient,
  database: string,
  collection: string,
  filter: Document = {},
) {
  const all: string[] = [];
  for await (const bytes of client.db(database).collection(collection).find(filter, { raw: true })) {
    all.push(Buffer.from(bytes as unknown as Uint8Array).toString('hex'));
  }
  return all.sort();
}

export function assertLedger({ totals }: Report, expected: Partial<Report['totals']>) {
  assert.equal(totals.read, totals.written + totals.alreadyPresent + totals.rejected, 'the ledger adds up');
  assert.deepEqual({ ...totals, ...expected }, totals);
}

export function numbered(count: number, more: (index: number) => Document = () => ({})) {
  return Array.from(
    { length: count },
    (_, index) => ({ _id: index, text: `document ${index}`, ...more(index) }) as Document,
  );
}

/** A source, a target and a simulator in front of the target, for one test file. */
export async function openMongoBench() {
  const servers = await testServers();
  const [source, target] = await Promise.all(
    [servers.source, servers.target].map((uri) => MongoClient.connect(uri)),
  );
  const cleanups: (() => Promise<unknown>)[] = [];
  return {
    servers,
    source,
    target,
    /** A database of its own with these collections, and a simulator of its own; unmetered unless the options say otherwise. */
    async scene(collections: Record<string, Document[]>, options: Partial<MongoSimulatorOptions> = {}) {
      const db = uniqueName('scene');
      for (const [name, documents] of Object.entries(collections)) {
        const collection = await source.db(db).createCollection(name);
        if (documents.length > 0) await collection.insertMany(documents, { forceServerObjectId: true });
      }
      const simulator = await startMongoSimulator({ upstream: servers.target, metered: false, ...options });
      cleanups.push(() =>
        Promise.all([simulator.stop(), source.db(db).dropDatabase(), target.db(db).dropDatabase()]),
      );
      return {
        db,
        simulator,
        uris: { source: servers.source, target: simulator.uri },
        flags: ['--from', servers.source, '--to', simulator.uri, '--include', `${db}.*`],
        async assertCopied(name: string, filter?: Document, to = name) {
          assert.deepEqual(await bytesOf(target, db, to), await bytesOf(source, db, name, filter));
        },
        countInTarget: (name: string) => target.db(db).collection(name).countDocuments(),
      };
    },
    async close() {
      for (const cleanup of cleanups) await cleanup();
      await Promise.all([source.close(), target.close()]);
      await servers.stop();
    },
  };
}

export type MongoBench = Awaited<ReturnType<typeof openMongoBench>>;
