import { startCassandra } from '../../local/servers/cassandra.js';

/**
 * The Cassandra that RANGEFERRY_TEST_CASSANDRA names (`cassandra://127.0.0.1:PORT`), or one started for this
 * process. Other tests may share it: use keyspaces of your own.
 */
export async function testCassandra(): Promise<{ uri: string; port: number; stop(): Promise<void> }> {
  const uri = process.env.RANGEFERRY_TEST_CASSANDRA;
  if (!uri) return startCassandra();
  return { uri, port: Number(new URL(uri).port || 9042), stop: async () => {} };
}
