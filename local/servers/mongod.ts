import { randomBytes } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MongoClient, type Db } from 'mongodb';
import { startServerProcess, type ServerProcess } from './child.js';
import { freePort } from './free-port.js';
import { mongodBinary } from './mongod-binary.js';

export interface MongodOptions {
  /** A replica set of one node, which has change streams and transactions. */
  replicaSet?: boolean;
  /** Demands sign-in, and makes this root user. */
  auth?: { username: string; password: string };
}

export interface Mongod {
  /** Holds the credentials, if any. Ends in `/`, or in options for a replica set. */
  uri: string;
  port: number;
  /** Ends the server and removes its data. */
  stop(): Promise<void>;
  /** Shuts down cleanly, then starts on the same port with the same data. */
  restart(): Promise<void>;
}

const SET_NAME = 'rs0';
const ELECTION_TIMEOUT_MS = 60_000;

/** Starts a throwaway mongod on loopback. */
export async function startMongod(options: MongodOptions = {}): Promise<Mongod> {
  const command = await mongodBinary();
  const folder = await mkdtemp(join(tmpdir(), 'rangeferry-mongod-'));
  const port = await freePort();
  let server: ServerProcess | undefined;

  const launch = async (): Promise<void> => {
    const args = await mongodArguments(folder, port, options);
    const ready = /Waiting for connections/i;
    server = await startServerProcess({ name: 'mongod', command, args, ready, temporaryFolder: folder });
  };
  const stop = async (): Promise<void> => {
    await server?.stop();
    await rm(folder, { recursive: true, force: true });
  };
  const restart = async (): Promise<void> => {
    await server?.stop('SIGTERM');
    await launch();
    await asAdmin(port, untilPrimary);
  };

  try {
    await launch();
    await asAdmin(port, (admin) => initialise(admin, port, options));
  } catch (error) {
    await stop();
    throw error;
  }
  return { uri: uriOf(port, options), port, stop, restart };
}

async function mongodArguments(folder: string, port: number, options: MongodOptions): Promise<string[]> {
  const args = ['--dbpath', folder, '--bind_ip', '127.0.0.1', '--port', String(port), '--quiet'];
  args.push('--wiredTigerCacheSizeGB', '0.25');
  args.push('--setParameter', 'enableTestCommands=1');
  args.push('--setParameter', 'diagnosticDataCollectionEnabled=false');
  if (process.platform !== 'win32') args.push('--nounixsocket');
  if (options.auth) args.push('--auth');
  if (options.replicaSet) {
    args.push('--replSet', SET_NAME, '--oplogSize', '512');
    args.push('--setParameter', 'shutdownTimeoutMillisForSignaledShutdown=0');
  }
  if (options.replicaSet && options.auth) {
    const keyFile = join(folder, 'members.key');
    await writeFile(keyFile, randomBytes(24).toString('hex'), { mode: 0o600 });
    args.push('--keyFile', keyFile);
  }
  return args;
}

async function initialise(admin: Db, port: number, { replicaSet, auth }: MongodOptions): Promise<void> {
  if (replicaSet) {
    const members = [{ _id: 0, host: `127.0.0.1:${port}` }];
    await admin.command({ replSetInitiate: { _id: SET_NAME, members } });
    await untilPrimary(admin);
  }
  if (auth) await admin.command({ createUser: auth.username, pwd: auth.password, roles: ['root'] });
}

async function untilPrimary(admin: Db): Promise<void> {
  const deadline = Date.now() + ELECTION_TIMEOUT_MS;
  while (!(await admin.command({ hello: 1 })).isWritablePrimary) {
    if (Date.now() > deadline) throw new Error(`mongod was not primary after ${ELECTION_TIMEOUT_MS} ms.`);
    await sleep(50);
  }
}

async function asAdmin(port: number, work: (admin: Db) => Promise<void>): Promise<void> {
  const client = new MongoClient(`mongodb://127.0.0.1:${port}`, { directConnection: true });
  try {
    await work(client.db('admin'));
  } finally {
    await client.close();
  }
}

function uriOf(port: number, { replicaSet, auth }: MongodOptions): string {
  const user = auth ? `${encodeURIComponent(auth.username)}:${encodeURIComponent(auth.password)}@` : '';
  return `mongodb://${user}127.0.0.1:${port}/${replicaSet ? `?replicaSet=${SET_NAME}` : ''}`;
}
