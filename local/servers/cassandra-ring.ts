import { untilDone, uriOf, type Endpoint } from './cassandra-admin.js';
import { provideCassandra, type CassandraProgram } from './cassandra-jars.js';
import { createNode, type NodeOptions } from './cassandra-node.js';
import { freePort, onFreePort } from './free-port.js';

export interface RingOptions extends NodeOptions {
  /** Adds a fourth node, in the data center `east`. */
  secondCenter?: boolean;
}

export interface RingNode {
  host: string;
  dataCenter: string;
  /** Stops the process where it is. Its connections stay open, and nothing answers on them. */
  freeze(): void;
  /** The others take a moment to notice: see `Ring.whole`. */
  thaw(): void;
  /** As a crash: the last seconds of its commit log may be lost. */
  kill(): Promise<void>;
  /** After `kill`, with its data. */
  start(): Promise<void>;
}

export interface Ring {
  /** Lists the three nodes of `west`. */
  uri: string;
  port: number;
  nodes: RingNode[];
  /** Waits until every node reaches every other, and all have one schema. */
  whole(): Promise<void>;
  /** Ends all nodes and deletes their data. */
  stop(): Promise<void>;
}

const FIRST = '127.0.0.11';
const WEST = [FIRST, '127.0.0.12', '127.0.0.13'];
const EAST = '127.0.0.14';
const TOKENS_PER_NODE = 4;

/** Starts three nodes in the data center `west`, on loopback, with Cassandra's own time-outs. */
export async function startRing(options: RingOptions = {}): Promise<Ring> {
  const program = await provideCassandra(options.version);
  return onFreePort((port) => startOn(program, port, options));
}

async function startOn(program: CassandraProgram, port: number, options: RingOptions): Promise<Ring> {
  const hosts = options.secondCenter ? [...WEST, EAST] : WEST;
  const storagePort = await freePort();
  const members = await Promise.all(
    hosts.map(async (host, index) => {
      const dataCenter = host === EAST ? 'east' : 'west';
      const settings = {
        auto_bootstrap: false,
        initial_token: tokensOf(index, hosts.length),
        ...options.settings,
      };
      const place = { host, port, storagePort, dataCenter, seeds: hosts };
      return {
        host,
        dataCenter,
        node: await createNode(program, place, { heapMb: 512, ...options, settings }),
      };
    }),
  );
  const endpoints = hosts.map((host) => ({ host, port, passwords: options.passwords }));
  const whole = async (): Promise<void> =>
    void (await Promise.all(endpoints.map((each) => untilWhole(each, hosts.length))));
  const stop = async (): Promise<void> => void (await Promise.all(members.map(({ node }) => node.remove())));
  const starts = members.map(({ node }) => node.start());
  try {
    await Promise.all(starts);
    await whole();
    if (options.passwords)
      await spreadRoles({ host: FIRST, port, passwords: true }, hosts.length).then(whole);
  } catch (error) {
    await Promise.allSettled(starts);
    await stop();
    throw error;
  }
  const nodes = members.map(({ host, dataCenter, node }) => ({
    host,
    dataCenter,
    freeze: () => node.signal('SIGSTOP'),
    thaw: () => node.signal('SIGCONT'),
    kill: () => node.end(),
    start: () => node.start(),
  }));
  return { uri: uriOf(WEST, port, options.passwords), port, nodes, whole, stop };
}

/** Evenly spaced, and dealt out to the nodes in turn. */
function tokensOf(index: number, nodes: number): string {
  const step = 2n ** 64n / BigInt(nodes * TOKENS_PER_NODE);
  const token = (turn: number): bigint => -(2n ** 63n) + step / 2n + step * BigInt(turn * nodes + index);
  return Array.from({ length: TOKENS_PER_NODE }, (_, turn) => token(turn)).join(',');
}

function untilWhole(endpoint: Endpoint, nodes: number): Promise<void> {
  return untilDone(endpoint, async (ask) => {
    const peers = await ask('SELECT schema_version, tokens, rpc_address FROM system.peers');
    const all = [...(await ask('SELECT schema_version, tokens, rpc_address FROM system.local')), ...peers];
    if (all.filter((row) => row.tokens && row.rpc_address).length < nodes) throw new Error('it lacks a peer');
    if (new Set(all.map((row) => String(row.schema_version))).size > 1) throw new Error('schemas differ');
    // A scan at ALL needs every node.
    await ask('SELECT session_id FROM system_traces.sessions');
  });
}

/** Gives every node the roles, so that signing in needs no one node. In steps, or a quorum could miss the superuser. */
async function spreadRoles(endpoint: Endpoint, nodes: number): Promise<void> {
  for (const copies of [2, nodes]) {
    await untilDone(endpoint, async (ask) => {
      const replication = `{'class': 'SimpleStrategy', 'replication_factor': ${copies}}`;
      await ask(`ALTER KEYSPACE system_auth WITH replication = ${replication}`);
      await ask('SELECT * FROM system_auth.roles');
    });
  }
}
