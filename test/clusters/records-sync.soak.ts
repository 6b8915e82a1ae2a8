// Slow, as a router holds a change back until its idle shard has written something, every ten seconds.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { MongoClient } from 'mongodb';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { startShardedCluster } from '../../local/servers/mongo-cluster.js';
import { startMongod } from '../../local/servers/mongod.js';
import { onlineApp } from '../support/online.js';
import { shardAndSplit } from '../support/topology.js';

const [cluster, server] = await Promise.all([startShardedCluster(), startMongod()]);
const clients = await Promise.all([cluster, server].map(({ uri }) => MongoClient.connect(uri)));
after(async () => {
  await Promise.all(clients.map((client) => client.close()));
  await Promise.all([cluster.stop(), server.stop()]);
});

test('in a sync, Zed does not displace zed, and arrives once zed has gone', async (t) => {
  const [source, target] = clients.map((client) =>
    client.db('shop').collection<{ _id: string; zone: number }>('items'),
  );
  await clients[0].db('shop').createCollection('items', { collation: { locale: 'en', strength: 2 } });
  await shardAndSplit(cluster, 'shop.items', { zone: 1 }, [{ zone: 0 }]);
  await source.insertOne({ _id: 'zed', zone: -1 });
  const app = await onlineApp(t, { source: cluster.uri, target: server.uri });
  await app.start({ datasets: [{ from: 'shop.items' }] });
  await source.insertOne({ _id: 'Zed', zone: 1 });
  await app.reaches('Zed is parked', ({ sync }) => sync?.parked);
  assert.deepEqual(await target.find().toArray(), [{ _id: 'zed', zone: -1 }]);
  await source.deleteMany({ zone: -1 });
  assert.equal(exitCodeOf(await app.cutOver()), 0);
  assert.deepEqual(await target.find().toArray(), [{ _id: 'Zed', zone: 1 }]);
});
