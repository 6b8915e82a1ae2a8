// A source cluster that serves one history at a time, since what happens to it happens to all of its databases.
import { MongoClient, type WriteConcernSettings } from 'mongodb';
import {
  type ReplicaSet,
  type ReplicaSetMember,
  type ShardedCluster,
  startReplicaSet,
  startShardedCluster,
} from '../../../local/servers/mongo-cluster.js';
import type { MongoServerOptions } from '../../../local/servers/mongod.js';
import {
  holdBack,
  leaveOrphans,
  moveChunk,
  type Release,
  rolesOf,
  shardAndSplit,
  stepDown,
} from '../../support/topology.js';
import type { ClusterEvent, Setting, Topology } from './history.js';
import { ZONES } from './writes.js';

const NOTE_EVERY_MS = 300;

/**
 * A router gives a change only once every shard has moved past it, and an idle shard moves every ten seconds.
 * This does what its no-op writer does, more often. Gives the function that ends it.
 */
function hurryIdleShards({ shards }: ShardedCluster) {
  const clients = shards.map(({ uri }) => new MongoClient(uri));
  const note = (client: MongoClient) =>
    client.db('admin').command({ appendOplogNote: 1, data: { msg: 'idle' } });
  // A note that fails is made up by the next.
  const timer = setInterval(() => Promise.allSettled(clients.map(note)), NOTE_EVERY_MS);
  return async () => {
    clearInterval(timer);
    await Promise.all(clients.map((client) => client.close()));
  };
}

export class Cluster {
  readonly #stopHurrying: (() => Promise<void>) | undefined;
  #reads: Setting['reads'] = 'primary';
  #direct: ReplicaSetMember | undefined;
  #held: ReplicaSetMember | undefined;
  /** Lets the held member go, or the orphans. */
  #release: Release | undefined;

  private constructor(
    readonly topology: Topology,
    private readonly servers: ReplicaSet | ShardedCluster,
    readonly client: MongoClient,
    /** From 4.4 an index build waits for every member, unless told otherwise. */
    readonly hasCommitQuorum: boolean,
  ) {
    if ('shards' in servers) this.#stopHurrying = hurryIdleShards(servers);
  }

  static async start(topology: Topology, options: MongoServerOptions) {
    const servers = await (topology === 'replica set' ? startReplicaSet : startShardedCluster)(options);
    const client = await MongoClient.connect(servers.uri);
    const { version } = await client.db('admin').command({ buildInfo: 1 });
    return new Cluster(topology, servers, client, !version.startsWith('4.2.'));
  }

  /** Every member that is not held back, so that none lags unless the history says so. */
  get writeConcern(): WriteConcernSettings {
    return { w: 'members' in this.servers && !this.#held ? this.servers.members.length : 'majority' };
  }

  /** Whether the job's connection string can lead to a member that is held back. */
  get mayReadStale() {
    if (!this.#held) return false;
    return this.#reads === 'secondary' || (this.#reads === 'direct' && this.#held === this.#direct);
  }

  /** The connection string of the next history's job. */
  async uriFor(reads: Setting['reads']) {
    this.#reads = reads;
    if (!('members' in this.servers) || reads === 'primary') return this.servers.uri;
    if (reads === 'secondary') return `${this.servers.uri}&readPreference=secondary`;
    [this.#direct] = (await rolesOf(this.servers)).secondaries;
    return this.#direct.uri;
  }

  async shard(namespace: string) {
    if ('shards' in this.servers)
      await shardAndSplit(this.servers, namespace, { zone: 1 }, [{ zone: ZONES / 2 }]);
  }

  async undergo(event: ClusterEvent, namespace: string) {
    const { servers } = this;
    await this.release();
    if ('shards' in servers) {
      if (event.do === 'moveChunk') await moveChunk(servers, namespace, { zone: event.nth });
      if (event.do === 'leaveOrphans')
        this.#release = await leaveOrphans(servers, namespace, { zone: event.nth });
    } else if (event.do === 'stepDown') {
      await stepDown(servers);
      await this.#untilInStep();
    } else if (event.do === 'holdBack') {
      const { secondaries } = await rolesOf(servers);
      if (secondaries[1] === this.#direct) secondaries.reverse();
      this.#release = await holdBack(secondaries[event.nth]);
      this.#held = secondaries[event.nth];
    }
  }

  async release() {
    await this.#release?.();
    if (this.#held) await this.#untilInStep();
    this.#release = this.#held = undefined;
  }

  async stop() {
    await this.#stopHurrying?.();
    await this.client.close();
    await this.servers.stop();
  }

  /** A retryable write, as the client may not have heard of an election yet. */
  async #untilInStep() {
    const beats = this.client.db('histories').collection('beats');
    await beats.updateOne({}, { $inc: { beat: 1 } }, { upsert: true, writeConcern: { w: 3 } });
  }
}
