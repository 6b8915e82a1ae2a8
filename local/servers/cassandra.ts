import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { stringify } from 'yaml';
import { cassandraJars } from './cassandra-jars.js';
import { startServerProcess, type ServerProcess } from './child.js';
import { freePort, onFreePort } from './free-port.js';
import { provideJava, type Java } from './java.js';

export interface CassandraOptions {
  /** Default `Murmur3Partitioner`. */
  partitioner?: 'Murmur3Partitioner' | 'RandomPartitioner' | 'ByteOrderedPartitioner';
  /** Default: a free one. */
  port?: number;
  /** Default 1,024. */
  heapMb?: number;
  /** Lets Java optimise its hot code, which takes more processor time than it saves in a short life. */
  optimised?: boolean;
  /** Further entries of cassandra.yaml. */
  settings?: Record<string, unknown>;
}

export interface Cassandra {
  uri: string;
  port: number;
  /** Ends the server and deletes its data. */
  stop(): Promise<void>;
  /** Shuts down cleanly, then starts again with the same port and data. */
  restart(): Promise<void>;
}

const HOST = '127.0.0.1';
const OPENED_PACKAGES = [
  ...['io', 'lang', 'lang.module', 'lang.reflect', 'math', 'net', 'nio'].map((p) => `java.base/java.${p}`),
  ...['util', 'util.concurrent', 'util.concurrent.atomic'].map((p) => `java.base/java.${p}`),
  ...['loader', 'math', 'misc', 'module', 'ref', 'reflect'].map((p) => `java.base/jdk.internal.${p}`),
  'java.base/jdk.internal.util.jar',
  'java.base/sun.nio.ch',
  'java.management.rmi/com.sun.jmx.remote.internal.rmi',
  'java.rmi/sun.rmi.registry',
  'java.rmi/sun.rmi.server',
  'java.sql/java.sql',
  'jdk.management/com.sun.management.internal',
];
const LOGBACK = `<configuration>
  <appender name="out" class="ch.qos.logback.core.ConsoleAppender">
    <encoder><pattern>%level %msg%n</pattern></encoder>
  </appender>
  <logger name="org.apache.cassandra.service.CassandraDaemon" level="INFO"/>
  <root level="ERROR"><appender-ref ref="out"/></root>
</configuration>
`;

/** Starts a throwaway single-node Cassandra on loopback. Its data center is `datacenter1`. */
export async function startCassandra(options: CassandraOptions = {}): Promise<Cassandra> {
  const java = await provideJava();
  const jars = await cassandraJars(java);
  const startOn = (port: number): Promise<Cassandra> => startNode(java, jars, port, options);
  return options.port === undefined ? onFreePort(startOn) : startOn(options.port);
}

async function startNode(
  java: Java,
  jars: string,
  port: number,
  options: CassandraOptions,
): Promise<Cassandra> {
  const folder = await mkdtemp(join(tmpdir(), 'rangeferry-cassandra-'));
  const removeFolder = (): Promise<void> => rm(folder, { recursive: true, force: true });
  const start = (): Promise<ServerProcess> =>
    startServerProcess({
      name: 'Cassandra',
      command: java.command,
      args: javaArguments(jars, folder, options),
      ready: /Startup complete/,
      temporaryFolder: folder,
      startTimeoutMs: 300_000,
    });

  let server: ServerProcess;
  try {
    await writeFile(join(folder, 'cassandra.yaml'), stringify(settings(options, port, await freePort())));
    await writeFile(join(folder, 'logback.xml'), LOGBACK);
    server = await start();
  } catch (error) {
    await removeFolder();
    throw error;
  }
  return {
    uri: `cassandra://${HOST}:${port}`,
    port,
    async stop() {
      await server.stop();
      await removeFolder();
    },
    async restart() {
      await server.stop('SIGTERM');
      server = await start();
    },
  };
}

function settings(options: CassandraOptions, port: number, storagePort: number): Record<string, unknown> {
  return {
    cluster_name: `rangeferry-${port}`,
    num_tokens: 4,
    partitioner: `org.apache.cassandra.dht.${options.partitioner ?? 'Murmur3Partitioner'}`,
    endpoint_snitch: 'SimpleSnitch',
    listen_address: HOST,
    rpc_address: HOST,
    storage_port: storagePort,
    native_transport_port: port,
    seed_provider: [
      {
        class_name: 'org.apache.cassandra.locator.SimpleSeedProvider',
        parameters: [{ seeds: `${HOST}:${storagePort}` }],
      },
    ],
    commitlog_sync: 'periodic',
    commitlog_sync_period: '10s',
    materialized_views_enabled: true,
    auto_snapshot: false,
    key_cache_size: '0MiB',
    // The default takes a slab of 1 MB for every table that is written to.
    memtable_allocation_type: 'unslabbed_heap_buffers',
    // A busy machine must not look like a failing cluster.
    request_timeout: '60s',
    read_request_timeout: '60s',
    range_request_timeout: '60s',
    write_request_timeout: '60s',
    counter_write_request_timeout: '60s',
    native_transport_timeout: '60s',
    ...options.settings,
  };
}

function javaArguments(
  jars: string,
  folder: string,
  { heapMb = 1024, optimised }: CassandraOptions,
): string[] {
  const properties = {
    'cassandra.config': pathToFileURL(join(folder, 'cassandra.yaml')).href,
    'cassandra.storagedir': folder,
    'cassandra.triggers_dir': folder,
    'cassandra-foreground': 'yes',
    'logback.configurationFile': join(folder, 'logback.xml'),
    'jdk.attach.allowAttachSelf': true,
    // A lone node has nobody to wait for, and throwaway schema need not be flushed.
    'cassandra.skip_wait_for_gossip_to_settle': 0,
    'cassandra.ring_delay_ms': 0,
    'cassandra.superuser_setup_delay_ms': 0,
    'cassandra.shutdown_announce_in_ms': 0,
    'cassandra.unsafesystem': true,
    'cassandra.test.flush_local_schema_changes': false,
  };
  return [
    `-Xmx${heapMb}m`,
    '-XX:+UseParallelGC',
    '-XX:-UsePerfData',
    ...(optimised ? [] : ['-XX:TieredStopAtLevel=1']),
    `-javaagent:${join(jars, 'jamm-0.4.0.jar')}`,
    ...OPENED_PACKAGES.map((name) => `--add-opens=${name}=ALL-UNNAMED`),
    ...Object.entries(properties).map(([name, value]) => `-D${name}=${value}`),
    '-cp',
    join(jars, '*'),
    'org.apache.cassandra.service.CassandraDaemon',
  ];
}
