import { untilDone, uriOf } from './cassandra-admin.js';
import { provideCassandra, type CassandraProgram } from './cassandra-jars.js';
import { createNode, durations, type NodeOptions } from './cassandra-node.js';
import { freePort, onFreePort } from './free-port.js';

export { SUPERUSER } from './cassandra-admin.js';
export type { CassandraVersion } from './cassandra-jars.js';

export interface CassandraOptions extends NodeOptions {
  /** Default `Murmur3Partitioner`. */
  partitioner?: 'Murmur3Partitioner' | 'RandomPartitioner' | 'ByteOrderedPartitioner';
  /** Default: a free one. */
  port?: number;
  /** A loopback address. Default 127.0.0.1. */
  host?: string;
}

export interface Cassandra {
  uri: string;
  port: number;
  /** Ends the server and deletes its data. */
  stop(): Promise<void>;
  /** Shuts down cleanly, then starts again with the same port and data. */
  restart(): Promise<void>;
}

const TIMEOUTS = ['', 'read_', 'range_', 'write_', 'counter_write_'].map((kind) => `${kind}request_timeout`);

/** Starts a throwaway single-node Cassandra on loopback. Its data center is `datacenter1`. */
export async function startCassandra(options: CassandraOptions = {}): Promise<Cassandra> {
  const program = await provideCassandra(options.version);
  const startOn = (port: number): Promise<Cassandra> => startNode(program, port, options);
  return options.port === undefined ? onFreePort(startOn) : startOn(options.port);
}

async function startNode(
  program: CassandraProgram,
  port: number,
  options: CassandraOptions,
): Promise<Cassandra> {
  const { version } = program;
  const { host = '127.0.0.1', passwords, partitioner = 'Murmur3Partitioner' } = options;
  const settings = {
    partitioner: `org.apache.cassandra.dht.${partitioner}`,
    // A busy machine must not look like a failing cluster.
    ...durations(version, [...TIMEOUTS, ...(version === '5.0' ? ['native_transport_timeout'] : [])], 60_000),
    ...options.settings,
  };
  const place = { host, port, storagePort: await freePort(), dataCenter: 'datacenter1', seeds: [host] };
  const node = await createNode(program, place, { ...options, settings });
  const start = async (): Promise<void> => {
    await node.start();
    if (passwords) await untilDone({ host, port, passwords }, (ask) => ask('LIST ROLES'));
  };
  try {
    await start();
  } catch (error) {
    await node.remove();
    throw error;
  }
  return {
    uri: uriOf([host], port, passwords),
    port,
    stop: () => node.remove(),
    async restart() {
      await node.end('SIGTERM');
      await start();
    },
  };
}
