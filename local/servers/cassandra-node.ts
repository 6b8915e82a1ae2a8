import { readdirSync } from 'node:fs';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { stringify } from 'yaml';
import type { CassandraProgram, CassandraVersion } from './cassandra-jars.js';
import { startServerProcess, type ServerProcess } from './child.js';

type Settings = Record<string, unknown>;

export interface NodeOptions {
  /** Default `5.0`. */
  version?: CassandraVersion;
  /** Asks for a password and checks rights, with no cache of either. `uri` then names the superuser. */
  passwords?: boolean;
  /** Allows masked columns. Needs 5.0. */
  masking?: boolean;
  /** Default 1,024, and 512 for each node of a ring. */
  heapMb?: number;
  /** Lets Java optimise its hot code, which takes more processor time than it saves in a short life. */
  optimised?: boolean;
  /** Further entries of cassandra.yaml. */
  settings?: Settings;
}

export interface NodePlace {
  host: string;
  port: number;
  storagePort: number;
  dataCenter: string;
  /** The hosts of all nodes, this one among them. */
  seeds: string[];
}

/** A node's folder, and its process while it runs. */
export interface CassandraNode {
  /** With the data that it has. */
  start(): Promise<void>;
  signal(signal: NodeJS.Signals): void;
  end(signal?: NodeJS.Signals): Promise<void>;
  /** Ends it and deletes its data. */
  remove(): Promise<void>;
}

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

/** Writes a node's configuration into a temporary folder. It is not started yet. */
export async function createNode(
  program: CassandraProgram,
  place: NodePlace,
  options: NodeOptions,
): Promise<CassandraNode> {
  if (options.masking && program.version !== '5.0') throw new Error('Masking needs Cassandra 5.0.');
  const folder = await mkdtemp(join(tmpdir(), 'rangeferry-cassandra-'));
  await writeFile(join(folder, 'cassandra.yaml'), stringify(settingsOf(program.version, place, options)));
  await writeFile(join(folder, 'rackdc.properties'), `dc=${place.dataCenter}\nrack=rack1\n`);
  await writeFile(join(folder, 'logback.xml'), LOGBACK);
  let server: ServerProcess | undefined;
  return {
    async start() {
      server = await startServerProcess({
        name: 'Cassandra',
        command: program.java.command,
        args: javaArguments(program, folder, place, options),
        ready: /Startup complete/,
        temporaryFolder: folder,
        startTimeoutMs: 300_000,
      });
    },
    signal: (signal) => server?.signal(signal),
    end: async (signal) => server?.stop(signal),
    async remove() {
      await server?.stop();
      await rm(folder, { recursive: true, force: true });
    },
  };
}

/** Entries that are times. 4.1 moved the unit from the name to the value. */
export function durations(version: CassandraVersion, names: string[], ms: number): Settings {
  const entry = (name: string): [string, unknown] =>
    version === '3.11' ? [`${name}_in_ms`, ms] : [name, `${ms}ms`];
  return Object.fromEntries(names.map(entry));
}

function settingsOf(version: CassandraVersion, place: NodePlace, options: NodeOptions): Settings {
  const seeds = place.seeds.map((host) => (version === '3.11' ? host : `${host}:${place.storagePort}`));
  return {
    cluster_name: `rangeferry-${place.port}`,
    num_tokens: 4,
    partitioner: 'org.apache.cassandra.dht.Murmur3Partitioner',
    endpoint_snitch: 'GossipingPropertyFileSnitch',
    listen_address: place.host,
    rpc_address: place.host,
    storage_port: place.storagePort,
    native_transport_port: place.port,
    seed_provider: [
      {
        class_name: 'org.apache.cassandra.locator.SimpleSeedProvider',
        parameters: [{ seeds: seeds.join(',') }],
      },
    ],
    commitlog_sync: 'periodic',
    ...durations(version, ['commitlog_sync_period'], 10_000),
    auto_snapshot: false,
    // The default takes a slab of 1 MB for every table that is written to.
    memtable_allocation_type: 'unslabbed_heap_buffers',
    ...(version === '3.11'
      ? { start_native_transport: true, start_rpc: false, key_cache_size_in_mb: 0 }
      : { materialized_views_enabled: true, key_cache_size: '0MiB' }),
    ...(options.passwords && {
      authenticator: 'PasswordAuthenticator',
      authorizer: 'CassandraAuthorizer',
      ...durations(version, ['roles_validity', 'permissions_validity', 'credentials_validity'], 0),
    }),
    ...(options.masking && { dynamic_data_masking_enabled: true }),
    ...options.settings,
  };
}

function javaArguments(
  { jars }: CassandraProgram,
  folder: string,
  { seeds }: NodePlace,
  { heapMb = 1024, optimised }: NodeOptions,
): string[] {
  const properties = {
    'cassandra.config': pathToFileURL(join(folder, 'cassandra.yaml')).href,
    'cassandra-rackdc.properties': pathToFileURL(join(folder, 'rackdc.properties')).href,
    'cassandra.storagedir': folder,
    'cassandra.triggers_dir': folder,
    'cassandra-foreground': 'yes',
    'logback.configurationFile': join(folder, 'logback.xml'),
    'jdk.attach.allowAttachSelf': true,
    // No node waits to hear whether another has its address or its tokens.
    'cassandra.allow_unsafe_join': true,
    'cassandra.skip_wait_for_gossip_to_settle': 0,
    'cassandra.superuser_setup_delay_ms': 0,
    'cassandra.shutdown_announce_in_ms': 0,
    'cassandra.auth_bcrypt_gensalt_log2_rounds': 4,
    // Throwaway schema need not be flushed. A node of a ring must know who it is after a kill.
    'cassandra.unsafesystem': seeds.length === 1,
    'cassandra.test.flush_local_schema_changes': false,
    ...(seeds.length === 1 && { 'cassandra.ring_delay_ms': 0 }),
  };
  const agent = readdirSync(jars).find((name) => name.startsWith('jamm-')) ?? 'jamm.jar';
  return [
    `-Xmx${heapMb}m`,
    '-XX:+UseParallelGC',
    '-XX:-UsePerfData',
    '-XX:+UnlockDiagnosticVMOptions',
    '-XX:-BytecodeVerificationRemote',
    // Java 8 has no modules to open.
    '-XX:+IgnoreUnrecognizedVMOptions',
    ...(optimised ? [] : ['-XX:TieredStopAtLevel=1']),
    `-javaagent:${join(jars, agent)}`,
    ...OPENED_PACKAGES.map((name) => `--add-opens=${name}=ALL-UNNAMED`),
    ...Object.entries(properties).map(([name, value]) => `-D${name}=${value}`),
    '-cp',
    join(jars, '*'),
    'org.apache.cassandra.service.CassandraDaemon',
  ];
}
