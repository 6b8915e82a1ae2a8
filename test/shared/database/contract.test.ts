import assert from 'node:assert/strict';
import { MongoClient } from 'mongodb';
import { startCassandraSimulator } from '../../../local/simulator/cassandra/simulator.js';
import { startMongoSimulator } from '../../../local/simulator/mongo/simulator.js';
import { kind as cassandra } from '../../../shared/cassandra/kind.js';
import { parseName } from '../../../shared/database/names.js';
import { kind as mongo } from '../../../shared/mongo/kind.js';
import { testServers } from '../../support/mongod.js';
import { fill, testKeyspace } from '../cassandra/harness.js';
import { databaseContract, RECORDS, type Subject } from './contract.js';

const { server, judge, from, to, defer } = await testKeyspace('contract');

async function cassandraSubject(): Promise<Subject> {
  const simulator = await startCassandraSimulator({ upstream: server.uri, metered: false });
  defer(() => simulator.stop());
  await judge.run(
    `CREATE TABLE ${from}.items (p int, c int, parity int, l list<int>, PRIMARY KEY (p, c))`,
    `CREATE TABLE ${from}.empty (id int PRIMARY KEY)`,
  );
  await fill(
    judge,
    RECORDS,
    (n) => `INSERT INTO ${from}.items (p, c, parity, l) VALUES (${n % 30}, ${n}, ${n % 2}, [${n}])`,
  );
  return {
    kind: cassandra,
    scheme: 'cassandra',
    source: server.uri,
    target: simulator.uri,
    database: from,
    targetDatabase: to,
    throttle: (on) =>
      simulator.intercept(({ kind }) => (on && kind === 'write' ? { type: 'throttle' } : undefined)),
    assertCopied: (source, target) => judge.assertIdentical(source, target),
  };
}

async function mongoSubject(): Promise<Subject> {
  const servers = await testServers();
  defer(() => servers.stop());
  const simulator = await startMongoSimulator({ upstream: servers.target, metered: false });
  const [source, target] = [new MongoClient(servers.source), new MongoClient(servers.target)];
  defer(() =>
    Promise.all([source.db(from).dropDatabase(), target.db(to).dropDatabase()]).finally(() =>
      Promise.all([simulator.stop(), source.close(), target.close()]),
    ),
  );
  const items = Array.from({ length: RECORDS }, (_, n) => ({
    _id: n % 3 === 0 ? `id-${n}` : n,
    parity: n % 2,
  }));
  await source.db(from).collection<(typeof items)[0]>('items').insertMany(items);
  await source.db(from).createCollection('empty');
  const documents = (client: MongoClient, dataset: string) => {
    const { database, name } = parseName(dataset);
    const cursor = client
      .db(database)
      .collection(name)
      .find({}, { raw: true, sort: { _id: 1 } });
    return cursor.map((raw) => (raw as unknown as Buffer).toString('hex')).toArray();
  };
  return {
    kind: mongo,
    scheme: 'mongodb',
    source: servers.source,
    target: simulator.uri,
    database: from,
    targetDatabase: to,
    throttle: (on) =>
      simulator.intercept(({ documents }) =>
        on && documents.length > 0 ? { kind: 'throttle', fromItem: 0 } : undefined,
      ),
    assertCopied: async (ours, theirs) =>
      assert.deepEqual(await documents(target, theirs), await documents(source, ours)),
  };
}

const subjects = { Cassandra: await cassandraSubject(), MongoDB: await mongoSubject() };
for (const [name, subject] of Object.entries(subjects)) databaseContract(name, subject);
