import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../shared/errors.js';

/** The one that every Cassandra makes for itself. */
export const SUPERUSER = { username: 'cassandra', password: 'cassandra' };

const READY_TIMEOUT_MS = 120_000;

export interface Endpoint {
  host: string;
  port: number;
  passwords?: boolean;
}

/** Runs a statement at ALL, and gives its rows. */
export type Ask = (query: string) => Promise<Record<string, unknown>[]>;

export function uriOf(hosts: string[], port: number, passwords?: boolean): string {
  const user = passwords ? `${SUPERUSER.username}:${SUPERUSER.password}@` : '';
  return `cassandra://${user}${hosts.join(',')}:${port}`;
}

/** Signs in to this one node and runs `work`, again and again until it throws nothing. */
export async function untilDone(endpoint: Endpoint, work: (ask: Ask) => Promise<unknown>): Promise<void> {
  const { Client, policies, types } = (await import('cassandra-driver')).default;
  const { AllowListPolicy, RoundRobinPolicy } = policies.loadBalancing;
  const address = `${endpoint.host}:${endpoint.port}`;
  const deadline = Date.now() + READY_TIMEOUT_MS;
  for (;;) {
    const client = new Client({
      contactPoints: [address],
      credentials: endpoint.passwords ? SUPERUSER : undefined,
      protocolOptions: { port: endpoint.port, maxVersion: 4 },
      policies: { loadBalancing: new AllowListPolicy(new RoundRobinPolicy(), [address]) },
      queryOptions: { consistency: types.consistencies.all },
      isMetadataSyncEnabled: false,
    });
    try {
      await client.connect();
      await work(async (query) => (await client.execute(query)).rows);
      return;
    } catch (error) {
      if (Date.now() > deadline)
        throw new Error(`Cassandra at ${address} did not get ready: ${messageOf(error)}`, { cause: error });
    } finally {
      await client.shutdown();
    }
    await sleep(250);
  }
}
