import { asAdmin, createRootUser, initiateSet, memberUri, mongoUri, newMemberKey } from './mongo-admin.js';
import { HOST, startMongodProcess, startMongosProcess, type MongoProcess } from './mongo-process.js';
import { provideMongod, provideMongodAndMongos } from './mongod-binary.js';
import type { MongoServerOptions } from './mongod.js';

export interface ReplicaSetMember {
  /** With `directConnection=true`. */
  uri: string;
  port: number;
}

export interface ReplicaSet {
  /** Names every member, and ends in options. Like all URIs here, it holds the credentials, if any. */
  uri: string;
  /** The first is the primary, until it steps down. */
  members: ReplicaSetMember[];
  /** Ends the servers and removes their data. */
  stop(): Promise<void>;
}

export interface ShardedClusterOptions extends MongoServerOptions {
  /** The number of mongos. Default 1. */
  routers?: number;
}

export interface ShardedCluster {
  /** The first router. Ends in `/`. */
  uri: string;
  routers: { uri: string }[];
  /** Each `uri` leads past the routers to the shard's own replica set, and ends in options. */
  shards: { name: string; uri: string }[];
  /** Ends the servers and removes their data. */
  stop(): Promise<void>;
}

const SET_NAME = 'rs0';
const CONFIG_SET_NAME = 'configset';
const SHARD_NAMES = ['shard0', 'shard1'];

/** Starts a throwaway replica set of three on loopback. */
export async function startReplicaSet(options: MongoServerOptions = {}): Promise<ReplicaSet> {
  const { version, auth, ttlMonitorSleepSecs } = options;
  const command = await provideMongod(version);
  const key = auth && newMemberKey();
  return assemble(async (own) => {
    const startMember = (): Promise<number> =>
      own(startMongodProcess({ command, replicaSet: SET_NAME, key, ttlMonitorSleepSecs }));
    const ports = await Promise.all([startMember(), startMember(), startMember()]);
    await initiateSet(SET_NAME, ports, key);
    if (auth) await asAdmin(memberUri(ports[0], key), (admin) => createRootUser(admin, auth, ports.length));
    return {
      uri: mongoUri(ports, auth, `replicaSet=${SET_NAME}`),
      members: ports.map((port) => ({ uri: mongoUri([port], auth, 'directConnection=true'), port })),
    };
  });
}

/**
 * Starts a throwaway cluster of two shards on loopback. The shards and the config server have one member each.
 * The balancer is off, so that a chunk stays where it is put.
 */
export async function startShardedCluster(options: ShardedClusterOptions = {}): Promise<ShardedCluster> {
  const { version, auth, ttlMonitorSleepSecs, routers: routerCount = 1 } = options;
  if (!Number.isInteger(routerCount) || routerCount < 1) {
    throw new RangeError(`routers must be a whole number of 1 or more, not ${routerCount}.`);
  }
  const { mongod, mongos } = await provideMongodAndMongos(version);
  const key = auth && newMemberKey();
  return assemble(async (own) => {
    const startSet = async (replicaSet: string, clusterRole: 'configsvr' | 'shardsvr'): Promise<number> => {
      const member = { command: mongod, replicaSet, clusterRole, key, ttlMonitorSleepSecs };
      const port = await own(startMongodProcess(member));
      await initiateSet(replicaSet, [port], key);
      // The config server's users are the cluster's. A shard has its own, for those who reach it directly.
      if (auth) await asAdmin(memberUri(port, key), (admin) => createRootUser(admin, auth));
      return port;
    };
    const startRouters = async (): Promise<[number, ...number[]]> => {
      const configServers = `${CONFIG_SET_NAME}/${HOST}:${await startSet(CONFIG_SET_NAME, 'configsvr')}`;
      const startRouter = (): Promise<number> =>
        own(startMongosProcess({ command: mongos, configServers, key }));
      return Promise.all([startRouter(), ...Array.from({ length: routerCount - 1 }, startRouter)]);
    };
    const [routerPorts, shards] = await Promise.all([
      startRouters(),
      Promise.all(SHARD_NAMES.map(async (name) => ({ name, port: await startSet(name, 'shardsvr') }))),
    ]);
    const uri = mongoUri([routerPorts[0]], auth);
    await asAdmin(uri, async (admin) => {
      await admin.command({ balancerStop: 1 });
      for (const { name, port } of shards) await admin.command({ addShard: `${name}/${HOST}:${port}`, name });
    });
    return {
      uri,
      routers: routerPorts.map((port) => ({ uri: mongoUri([port], auth) })),
      shards: shards.map(({ name, port }) => ({ name, uri: mongoUri([port], auth, `replicaSet=${name}`) })),
    };
  });
}

/** Takes charge of a process that is starting, and gives its port. */
type Own = (start: Promise<MongoProcess>) => Promise<number>;

/** Gives what `build` makes a `stop` for all its processes. If it fails, none of them is left running. */
async function assemble<Topology>(
  build: (own: Own) => Promise<Topology>,
): Promise<Topology & { stop(): Promise<void> }> {
  const starts: Promise<MongoProcess>[] = [];
  let stopped = false;
  const stop = async (): Promise<void> => {
    stopped = true;
    await Promise.allSettled(starts.map(async (start) => (await start).stop()));
  };
  const own: Own = async (start) => {
    starts.push(start);
    const server = await start;
    // One branch of a build can go on after another has failed.
    if (stopped) await server.stop();
    return server.port;
  };
  try {
    return { ...(await build(own)), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
