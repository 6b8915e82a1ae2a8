// What happens to replica sets and sharded clusters in production, made to happen on demand.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Document, MongoClient } from 'mongodb';
import { asAdmin, isWritablePrimary, stepUp, waitFor } from '../../local/servers/mongo-admin.js';
import type { ReplicaSet, ReplicaSetMember, ShardedCluster } from '../../local/servers/mongo-cluster.js';

/** Ends a state that a test has brought about. A second call does nothing. */
export type Release = () => Promise<void>;

const A_DAY_SECONDS = 86_400;
const HAND_OVER_MS = 2000;

function once(release: Release): Release {
  let released: Promise<void> | undefined;
  return () => (released ??= release());
}

/** The member that takes writes now, and the others. Waits out an election. */
export async function rolesOf(set: ReplicaSet) {
  let primary: ReplicaSetMember | undefined;
  await waitFor('a primary', async () => Boolean((primary = await writableAmong(set.members))));
  return { primary: primary!, secondaries: set.members.filter((member) => member !== primary) };
}

async function writableAmong(members: ReplicaSetMember[]) {
  const writable = await Promise.all(members.map(({ uri }) => asAdmin(uri, isWritablePrimary)));
  return members[writable.indexOf(true)];
}

/**
 * Keeps a secondary from applying changes, while it goes on answering reads. It may lack the latest writes
 * unless they had `w: 3`. Until the release, an index build on a collection with documents waits for it.
 */
export async function holdBack(member: ReplicaSetMember): Promise<Release> {
  const client = new MongoClient(member.uri);
  const admin = client.db('admin');
  try {
    // A locked member could win an election and then take no writes. A primary refuses this command.
    await admin.command({ replSetFreeze: A_DAY_SECONDS });
    await admin.command({ fsync: 1, lock: true });
  } catch (error) {
    await client.close();
    throw error;
  }
  return once(async () => {
    try {
      await admin.command({ fsyncUnlock: 1 });
      await admin.command({ replSetFreeze: 0 });
    } finally {
      await client.close();
    }
  });
}

/** Makes the primary step down, and gives the new one once a majority has acknowledged a write of it. */
export async function stepDown(set: ReplicaSet): Promise<ReplicaSetMember> {
  const { primary, secondaries } = await rolesOf(set);
  await asAdmin(primary.uri, (admin) =>
    admin.command({ replSetStepDown: A_DAY_SECONDS, secondaryCatchUpPeriodSecs: 120 }),
  );
  let successor: ReplicaSetMember | undefined;
  let handOverEnds = Date.now() + HAND_OVER_MS;
  await waitFor('a new primary', async () => {
    successor = await writableAmong(secondaries);
    if (successor) return true;
    // The old primary asks just one member to take over, and that one may be held back.
    if (Date.now() > handOverEnds && !(await isElected(secondaries))) {
      for (const { uri } of secondaries) if (await asAdmin(uri, stepUp)) break;
      handOverEnds = Date.now() + HAND_OVER_MS;
    }
    await sleep(100);
    return false;
  });
  await asAdmin(primary.uri, (admin) => admin.command({ replSetFreeze: 0 }));
  await asAdmin(successor!.uri, (admin) =>
    admin.command({ appendOplogNote: 1, data: { msg: 'took over' }, writeConcern: { w: 'majority' } }),
  );
  return successor!;
}

/** True also for a winner that is still catching up, and takes no writes yet. */
async function isElected(members: ReplicaSetMember[]) {
  const hellos = await Promise.all(
    members.map(({ uri }) => asAdmin(uri, (admin) => admin.command({ hello: 1 }))),
  );
  return hellos.some((hello) => hello.primary === hello.me);
}

/**
 * Shards `db.collection` by ranges of `key`, and deals the chunks out in turn: what is below the first split
 * point goes to the first shard, the next chunk to the second, and so on. The collection may hold documents.
 * For example `shardAndSplit(cluster, 'shop.orders', { _id: 1 }, [{ _id: 500 }])`.
 */
export async function shardAndSplit(
  cluster: ShardedCluster,
  namespace: string,
  key: Document,
  splitPoints: Document[],
): Promise<void> {
  const { database, collection } = partsOf(namespace);
  const simple = { locale: 'simple' };
  await asAdmin(cluster.uri, async (admin) => {
    await admin.command({ enableSharding: database });
    // A shard key compares bytes, whatever the collection's collation is.
    if (Object.keys(key).join() !== '_id' || key._id !== 1) {
      await admin.client.db(database).collection(collection).createIndex(key, { collation: simple });
    }
    await admin.command({ shardCollection: namespace, key, collation: simple });
    for (const middle of splitPoints) await admin.command({ split: namespace, middle });
    for (const [index, { min, max, shard }] of (await chunksOf(admin.client, namespace)).entries()) {
      const to = cluster.shards[index % cluster.shards.length]!.name;
      if (to !== shard)
        await admin.command({ moveChunk: namespace, bounds: [min, max], to, _waitForDelete: true });
    }
  });
}

/**
 * Moves the chunk that holds the shard key `find` to the other shard, and gives that shard's name.
 * The shard that it left has deleted its documents by then. Release any orphans on the cluster first.
 */
export async function moveChunk(cluster: ShardedCluster, namespace: string, find: Document): Promise<string> {
  const { to } = await routeOf(cluster, namespace, find);
  await asAdmin(cluster.uri, (admin) =>
    admin.command({ moveChunk: namespace, find, to: to.name, _waitForDelete: true }),
  );
  return to.name;
}

/**
 * Moves a chunk as `moveChunk` does, but its documents also stay on the shard that it left, as orphans.
 * That shard cleans up after no move until the release, which returns once the orphans are gone.
 */
export async function leaveOrphans(
  cluster: ShardedCluster,
  namespace: string,
  find: Document,
): Promise<Release> {
  const { from, to } = await routeOf(cluster, namespace, find);
  const suspendDeletion = (mode: string) =>
    asAdmin(from.uri, (admin) => admin.command({ configureFailPoint: 'suspendRangeDeletion', mode }));
  await suspendDeletion('alwaysOn');
  try {
    await asAdmin(cluster.uri, (admin) => admin.command({ moveChunk: namespace, find, to: to.name }));
  } catch (error) {
    await suspendDeletion('off');
    throw error;
  }
  return once(async () => {
    await suspendDeletion('off');
    await asAdmin(from.uri, async (admin) => {
      // 4.2 cleans one range a call, and says where it stopped.
      let reply: Document = {};
      do {
        const startingFromKey = reply.stoppedAtKey ?? {};
        reply = await admin.command({ cleanupOrphaned: namespace, startingFromKey });
      } while (reply.stoppedAtKey);
    });
  });
}

async function routeOf(cluster: ShardedCluster, namespace: string, find: Document) {
  const { database, collection } = partsOf(namespace);
  const { queryPlanner } = await asAdmin(cluster.uri, (admin) =>
    admin.client
      .db(database)
      .collection(collection)
      .find(find)
      .collation({ locale: 'simple' })
      .explain('queryPlanner'),
  );
  const owners = queryPlanner.winningPlan.shards.map((shard: Document) => shard.shardName);
  if (owners.length !== 1) throw new Error(`${JSON.stringify(find)} is no whole shard key of ${namespace}.`);
  return {
    from: cluster.shards.find(({ name }) => name === owners[0])!,
    to: cluster.shards.find(({ name }) => name !== owners[0])!,
  };
}

async function chunksOf(client: MongoClient, namespace: string) {
  const config = client.db('config');
  const entry = await config
    .collection<{ _id: string; uuid: unknown }>('collections')
    .findOne({ _id: namespace });
  // Chunks name their collection by namespace in 4.2, and by UUID later.
  const ofCollection = { $or: [{ ns: namespace }, { uuid: entry!.uuid }] };
  return config.collection('chunks').find(ofCollection, { promoteValues: false }).sort({ min: 1 }).toArray();
}

function partsOf(namespace: string) {
  const dot = namespace.indexOf('.');
  return { database: namespace.slice(0, dot), collection: namespace.slice(dot + 1) };
}
