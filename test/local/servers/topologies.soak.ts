// The topologies and what tests do to them, on every version, with and without sign-in.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { asAdmin, waitFor } from '../../../local/servers/mongo-admin.js';
import { startReplicaSet, startShardedCluster } from '../../../local/servers/mongo-cluster.js';
import { startMongod } from '../../../local/servers/mongod.js';
import {
  holdBack,
  leaveOrphans,
  moveChunk,
  rolesOf,
  shardAndSplit,
  stepDown,
} from '../../support/topology.js';

const versionAt = async (uri: string) =>
  (await asAdmin(uri, (admin) => admin.command({ buildInfo: 1 }))).version;
const countAt = (uri: string) =>
  asAdmin(uri, async ({ client }) => {
    const orders = client.db('shop').collection('orders', { readConcern: { level: 'local' } });
    return (await orders.find().toArray()).length;
  });
const insert = (uri: string, from: number, count: number, w: number | 'majority' = 'majority') =>
  asAdmin(uri, ({ client }) =>
    client
      .db('shop')
      .collection<{ _id: number; customer: number }>('orders')
      .insertMany(
        Array.from({ length: count }, (_, index) => ({ _id: from + index, customer: from + index })),
        { writeConcern: { w } },
      ),
  );
const withoutUser = (uri: string) => uri.replace(/\/\/.*@/, '//');

for (const version of ['7.0', '4.2', '8.0'] as const) {
  for (const auth of [undefined, { username: 'root', password: 'p@ss' }]) {
    const label = `${version} ${auth ? 'with' : 'without'} sign-in`;

    test(`a lone server and a set of one restart with their data: ${label}`, async (t) => {
      for (const replicaSet of [false, true]) {
        const server = await startMongod({ version, auth, replicaSet });
        t.after(() => server.stop());
        await insert(server.uri, 0, 10);
        await server.restart();
        assert.equal(await countAt(server.uri), 10);
        if (auth) await assert.rejects(countAt(withoutUser(server.uri)), { codeName: 'Unauthorized' });
      }
    });

    test(`a set of three holds a member back and changes its primary: ${label}`, async (t) => {
      const set = await startReplicaSet({ version, auth });
      t.after(() => set.stop());
      assert.ok((await versionAt(set.uri)).startsWith(version));
      if (auth) await assert.rejects(countAt(withoutUser(set.uri)), { codeName: 'Unauthorized' });
      const [first, held, third] = set.members;
      assert.equal((await rolesOf(set)).primary, first);
      await assert.rejects(holdBack(first!), /primary/);

      await insert(set.uri, 0, 10, 3);
      const release = await holdBack(held!);
      t.after(() => release().catch(() => {}));
      assert.equal(await stepDown(set), third);
      await insert(set.uri, 10, 5);
      assert.equal(await stepDown(set), first);
      assert.deepEqual([await countAt(set.uri), await countAt(held!.uri)], [15, 10]);
      await release();
      await waitFor('the member to catch up', async () => (await countAt(held!.uri)) === 15);
      assert.notEqual(await stepDown(set), first);
    });

    test(`two shards move chunks and keep orphans: ${label}`, async (t) => {
      const cluster = await startShardedCluster({ version, auth, routers: 2 });
      t.after(() => cluster.stop());
      assert.ok((await versionAt(cluster.uri)).startsWith(version));
      if (auth) await assert.rejects(countAt(withoutUser(cluster.uri)), { codeName: 'Unauthorized' });
      const onShards = () => Promise.all(cluster.shards.map(({ uri }) => countAt(uri)));
      const field = auth ? 'customer' : '_id';

      await insert(cluster.uri, 0, 100);
      await shardAndSplit(cluster, 'shop.orders', { [field]: 1 }, [{ [field]: 10 }, { [field]: 70 }]);
      assert.deepEqual(await onShards(), [40, 60]);
      assert.equal(await moveChunk(cluster, 'shop.orders', { [field]: 0 }), 'shard1');
      assert.deepEqual(await onShards(), [30, 70]);

      const release = await leaveOrphans(cluster, 'shop.orders', { [field]: 10 });
      assert.deepEqual(await onShards(), [90, 70]);
      assert.equal(await countAt(cluster.routers[1]!.uri), 100);
      await release();
      assert.deepEqual(await onShards(), [90, 10]);
      assert.equal(await moveChunk(cluster, 'shop.orders', { [field]: 10 }), 'shard1');
    });
  }
}
