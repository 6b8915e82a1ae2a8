import type { Link } from './client.js';

/** A node, as the ring tells of it. */
export interface Member {
  /** Cosmos DB may give none. */
  id: string | undefined;
  dataCenter: string;
  /** The address that it gives to clients. */
  host: string;
}

type Cell = { toString(): string } | null | undefined;

export function memberOf(row: Record<string, unknown>): Member {
  const text = (column: string): string | undefined => (row[column] as Cell)?.toString();
  const given = text('rpc_address');
  const host = given === '0.0.0.0' ? (text('peer') ?? text('broadcast_address')) : given;
  return { id: text('host_id'), dataCenter: text('data_center') ?? '', host: host ?? '' };
}

/** The node itself, then its peers. */
export async function readMembers(link: Link): Promise<Member[]> {
  // All columns, as every driver asks: which of them Cosmos DB has is not known.
  const { rows } = await link.execute('SELECT * FROM system.peers');
  return [memberOf(link.local), ...rows.map(memberOf).filter(({ host, dataCenter }) => host && dataCenter)];
}

export function clusterOf(link: Link): string {
  return String(link.local.cluster_name);
}

/** Many clusters have one name, but no two have a node in common. */
export function overlap(ours: readonly Member[], theirs: readonly Member[]): boolean {
  const ids = new Set(ours.map(({ id }) => id));
  return theirs.some(({ id }) => ids.has(id));
}
