import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { makeCertificate } from '../../servers/certificate.js';
import { Account } from './account.js';
import { setThroughput, type Provision } from './catalog.js';
import { Connection } from './connection.js';
import type { Interceptor } from './faults.js';
import type { Behaviour, CassandraSimulatorOptions, Credentials } from './options.js';
import type { CassandraStats } from './stats.js';

export { COST, readCharge, writeCharge } from './cost.js';
export { ErrorCode } from './errors.js';
export type { Fault, InterceptedRequest, Interceptor } from './faults.js';
export type { Behaviour, CassandraSimulatorOptions, Credentials } from './options.js';
export type { CassandraStats } from './stats.js';

export interface Throughput extends Provision {
  /** `keyspace.table`, or `keyspace` where it is shared. */
  owner: string;
  partitions: number;
}

export interface CassandraSimulator {
  /** With the present credentials, and the CA's path when TLS is on. */
  readonly uri: string;
  /** As the Azure portal shows it; it has no place for the CA. */
  readonly portalString: string;
  readonly port: number;
  readonly caFile: string | undefined;
  configure(changes: Partial<Behaviour>): void;
  /**
   * Asks `interceptor` about each admitted statement, except reads of `system.local` and `system.peers`.
   * The first fault in a batch strikes all of it. Replaces the previous interceptor; none removes it.
   */
  intercept(interceptor?: Interceptor): void;
  /** Cuts every connection and refuses new ones until `up`. */
  down(): Promise<void>;
  up(): Promise<void>;
  /** For `keyspace.table` or `keyspace`; undefined for a keyspace that shares none. */
  throughputOf(name: string): Throughput | undefined;
  /** Changes what `throughputOf(name)` describes, without Cosmos DB's floors and steps. */
  setThroughput(name: string, ruPerSecond: number): void;
  stats(): CassandraStats;
  resetStats(): void;
  stop(): Promise<void>;
}

const HOST = '127.0.0.1';

/** Starts a CQL proxy on loopback that makes a real Cassandra behave like Cosmos DB. */
export async function startCassandraSimulator(
  options: CassandraSimulatorOptions,
): Promise<CassandraSimulator> {
  const upstream = upstreamAddress(options.upstream);
  const tls = options.tls ? await prepareTls(options.tls === 'wrong-host') : undefined;
  const server: Server = tls
    ? createTlsServer({ cert: tls.cert, key: tls.key, noDelay: true })
    : createServer({ noDelay: true });
  await once(server.listen(options.port ?? 0, HOST), 'listening');
  const { port } = server.address() as AddressInfo;
  const account = new Account(options, port);
  const connections = new Set<Connection>();
  server.on(tls ? 'secureConnection' : 'connection', (client: Socket) => {
    const connection: Connection = new Connection(client, upstream, account, () =>
      connections.delete(connection),
    );
    connections.add(connection);
  });
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));

  const down = async (): Promise<void> => {
    const closed = new Promise((resolve) => server.close(resolve));
    // A reset, because the Node driver overlooks an orderly close while it starts a connection up.
    for (const socket of sockets) socket.resetAndDestroy();
    for (const connection of connections) connection.close();
    await closed;
  };
  return {
    port,
    caFile: tls?.caFile,
    get uri() {
      return uriOf(port, account.behaviour.credentials, tls?.caFile);
    },
    get portalString() {
      const { username = 'simulator', password = 'none' } = account.behaviour.credentials ?? {};
      return `HostName=${HOST};Username=${username};Password=${password};Port=${port}`;
    },
    configure: (changes) => void Object.assign(account.behaviour, changes),
    intercept: (interceptor) => void (account.interceptor = interceptor),
    down,
    async up() {
      if (!server.listening) await once(server.listen(port, HOST), 'listening');
    },
    throughputOf(name) {
      const owner = account.catalog.ownerOf(name);
      if (!owner) return undefined;
      const { ruPerSecond, partitionCount } = owner.meter;
      return { owner: owner.name, mode: owner.mode, ruPerSecond, partitions: partitionCount };
    },
    setThroughput(name, ruPerSecond) {
      const owner = account.catalog.ownerOf(name);
      if (!owner) throw new Error(`The keyspace ${name} shares no throughput. Name a table: ${name}.TABLE.`);
      setThroughput(owner, ruPerSecond);
    },
    stats: () => account.stats.snapshot(),
    resetStats: () => account.stats.reset(),
    async stop() {
      await down();
      if (tls) await rm(tls.folder, { recursive: true, force: true });
    },
  };
}

function upstreamAddress(uri: string): { host: string; port: number } {
  const url = URL.canParse(uri) ? new URL(uri) : undefined;
  if (url?.protocol !== 'cassandra:')
    throw new Error('The upstream must look like cassandra://127.0.0.1:9042.');
  return { host: url.hostname, port: Number(url.port || 9042) };
}

async function prepareTls(
  wrongHost: boolean,
): Promise<{ cert: string; key: string; folder: string; caFile: string }> {
  const { ca, cert, key } = await makeCertificate(wrongHost ? ['elsewhere.invalid'] : ['localhost', HOST]);
  const folder = await mkdtemp(join(tmpdir(), 'rangeferry-ca-'));
  const caFile = join(folder, 'ca.pem');
  await writeFile(caFile, ca);
  return { cert, key, folder, caFile };
}

function uriOf(port: number, credentials: Credentials | undefined, caFile: string | undefined): string {
  const user = credentials
    ? `${encodeURIComponent(credentials.username)}:${encodeURIComponent(credentials.password)}@`
    : '';
  return `cassandra://${user}${HOST}:${port}${caFile ? `?tls=true&ca=${encodeURIComponent(caFile)}` : ''}`;
}
