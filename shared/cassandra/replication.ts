import type { Server } from './server.js';

/** How many copies of each row a keyspace keeps. */
export interface Replication {
  total: number;
  /** In the data center that is read. Absent where the strategy takes no heed of data centers. */
  local?: number;
  /** By data center, those that hold any. */
  centers: Record<string, number>;
}

/** Nothing for Cosmos DB, which ignores what it is told, and for a keyspace that does not exist. */
export async function readReplication(server: Server, keyspace: string): Promise<Replication | undefined> {
  if (server.facts.cosmos) return undefined;
  const [row] = await server.describe<{ replication: Record<string, string> }>(
    'SELECT replication FROM system_schema.keyspaces WHERE keyspace_name = ?',
    [keyspace],
  );
  if (!row) return undefined;
  const { class: strategy = '', ...options } = row.replication;
  const factors = Object.entries(options)
    .map(([name, factor]) => [name, Number.parseInt(factor, 10) || 0] as const)
    .filter(([, factor]) => factor > 0);
  const total = factors.reduce((sum, [, factor]) => sum + factor, 0);
  if (!strategy.endsWith('NetworkTopologyStrategy')) return { total, centers: {} };
  const centers = Object.fromEntries(factors);
  return { total, local: centers[server.facts.dataCenter] ?? 0, centers };
}
