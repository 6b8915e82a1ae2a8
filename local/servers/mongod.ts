import {
  asAdmin,
  createRootUser,
  initiateSet,
  isWritablePrimary,
  memberUri,
  mongoUri,
  newMemberKey,
  waitFor,
  type RootUser,
} from './mongo-admin.js';
import { startMongodProcess } from './mongo-process.js';
import { provideMongod, type MongoVersion } from './mongod-binary.js';

export interface MongoServerOptions {
  /** Default: `RANGEFERRY_TEST_MONGO_VERSION`, else the mongod on PATH, else 7.0. */
  version?: MongoVersion;
  /** Demands sign-in, and makes this root user. */
  auth?: RootUser;
  /** Seconds between two passes of the TTL monitor. Default 60. */
  ttlMonitorSleepSecs?: number;
}

export interface MongodOptions extends MongoServerOptions {
  /** A replica set of one node, which has change streams and transactions. */
  replicaSet?: boolean;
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

/** Starts a throwaway mongod on loopback. */
export async function startMongod(options: MongodOptions = {}): Promise<Mongod> {
  const { version, auth, ttlMonitorSleepSecs } = options;
  const command = await provideMongod(version);
  const replicaSet = options.replicaSet ? SET_NAME : undefined;
  const key = auth && newMemberKey();
  const server = await startMongodProcess({ command, replicaSet, key, ttlMonitorSleepSecs });
  const { port } = server;
  const direct = memberUri(port, key);
  try {
    if (replicaSet) await initiateSet(replicaSet, [port], key);
    if (auth) await asAdmin(direct, (admin) => createRootUser(admin, auth));
  } catch (error) {
    await server.stop();
    throw error;
  }
  return {
    uri: mongoUri([port], auth, replicaSet && `replicaSet=${replicaSet}`),
    port,
    stop: () => server.stop(),
    async restart() {
      // A member of a set otherwise lingers for 15 s, for its clients' sake. 4.2 neither does nor knows this.
      const noLingering = { setParameter: 1, shutdownTimeoutMillisForSignaledShutdown: 0 };
      await asAdmin(direct, (admin) => admin.command(noLingering)).catch(() => undefined);
      await server.restart();
      await asAdmin(direct, (admin) => waitFor('mongod to take writes', () => isWritablePrimary(admin)));
    },
  };
}
