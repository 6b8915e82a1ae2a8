import { randomBytes } from 'node:crypto';
import { startMongod, type MongodOptions } from '../../local/servers/mongod.js';

export interface TestServer {
  uri: string;
  stop(): Promise<void>;
}

export interface TestServers {
  /** A replica set of one node. */
  source: string;
  /** A separate, standalone server. */
  target: string;
  stop(): Promise<void>;
}

async function sharedOrStarted(uri: string | undefined, options: MongodOptions): Promise<TestServer> {
  return uri ? { uri, stop: async () => {} } : startMongod(options);
}

/** The target alone, for a test that needs one server. */
export function testTarget(): Promise<TestServer> {
  return sharedOrStarted(process.env.RANGEFERRY_TEST_MONGO_TARGET, {});
}

/** The servers of the whole test run when the environment names them, else two for this process. */
export async function testServers(): Promise<TestServers> {
  const starts = [
    sharedOrStarted(process.env.RANGEFERRY_TEST_MONGO_SOURCE, { replicaSet: true }),
    testTarget(),
  ] as const;
  const stop = async () => {
    await Promise.allSettled(starts.map(async (start) => (await start).stop()));
  };
  try {
    const [source, target] = await Promise.all(starts);
    return { source: source.uri, target: target.uri, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** A database name that no other test file uses. */
export function uniqueName(prefix: string): string {
  return `${prefix}_${randomBytes(5).toString('hex')}`;
}
