import { readReplication } from './replication.js';
import type { Consistency, Server } from './server.js';

const TABLE = /\b(?:FROM|INTO|UPDATE) "(\w+)"\."(\w+)"/;
const NUMBERED_TOKENS = /^(Murmur3|Random)Partitioner$/;

/** Why the data center can never serve a keyspace at the server's level, even with every node up. */
export async function lackOfReplicas(
  server: Server,
  keyspace: string,
  tables: string,
  level = server.readLevel,
): Promise<string | undefined> {
  if (!level.startsWith('LOCAL_')) return undefined;
  const replication = await readReplication(server, keyspace);
  if (!replication) return undefined;
  const { side, facts } = server;
  const here = `The ${side}'s data center "${facts.dataCenter}"`;
  const alter = `ALTER KEYSPACE ${keyspace} to NetworkTopologyStrategy, with replicas in "${facts.dataCenter}"`;
  if (replication.local === 0) {
    const others = Object.keys(replication.centers).map((name) => `"${name}"`);
    return (
      `${here} holds no replicas of ${tables}. Name one that does in dc= (${others.join(', ')}), or ` +
      (side === 'source' ? 'read across data centers with source.consistency: QUORUM.' : `${alter}.`)
    );
  }
  if (replication.local !== undefined || server.nodes.every(({ local }) => local)) return undefined;
  const needed = level === 'LOCAL_ONE' ? 1 : Math.floor(replication.total / 2) + 1;
  if ((await fewestLocalReplicas(server, replication.total)) >= needed) return undefined;
  return (
    `${here} holds too few replicas of some rows of ${tables} for ${level}: SimpleStrategy spreads them over all ` +
    'data centers, so another dc= does not help. ' +
    (side === 'source' ? 'Set source.consistency to QUORUM.' : `${alter}, and repair it.`)
  );
}

export async function canServe(server: Server, keyspace: string): Promise<boolean> {
  return (await lackOfReplicas(server, keyspace, keyspace)) === undefined;
}

/** SimpleStrategy gives each range to the next nodes on the ring, wherever they are. */
async function fewestLocalReplicas(server: Server, factor: number): Promise<number> {
  if (!NUMBERED_TOKENS.test(server.facts.partitioner)) return factor;
  const owners = (await server.describeNodes<{ data_center: string; tokens: string[] | null }>())
    .flatMap((node) => (node.tokens ?? []).map((token) => ({ node, token: BigInt(token) })))
    .sort((a, b) => (a.token < b.token ? -1 : 1))
    .map(({ node }) => node);
  let fewest = factor;
  for (const start of owners.keys()) {
    const replicas = new Set<(typeof owners)[number] | undefined>();
    for (let step = 0; step < owners.length && replicas.size < factor; step++)
      replicas.add(owners[(start + step) % owners.length]);
    fewest = Math.min(
      fewest,
      [...replicas].filter((node) => node?.data_center === server.facts.dataCenter).length,
    );
  }
  return fewest;
}

/** A server that is short of replicas turns hundreds of requests away at once. They share one explanation. */
const explaining = new WeakMap<Server, Map<string, Promise<string>>>();

/** What to do about a statement for which too few replicas were alive. */
export function explainShortage(server: Server, query: string, level: Consistency): Promise<string> {
  const [, keyspace, name] = TABLE.exec(query) ?? [];
  if (keyspace === undefined) return Promise.resolve('');
  const table = `${keyspace}.${name}`;
  const key = `${table} ${level}`;
  const pending = explaining.get(server) ?? new Map<string, Promise<string>>();
  const advice =
    pending.get(key) ??
    adviceFor(server, keyspace, table, level)
      .catch(() => '')
      .finally(() => pending.delete(key));
  explaining.set(server, pending.set(key, advice));
  return advice;
}

async function adviceFor(
  server: Server,
  keyspace: string,
  table: string,
  level: Consistency,
): Promise<string> {
  const lack = await lackOfReplicas(server, keyspace, table, level);
  if (lack !== undefined) return lack;
  const { side, facts } = server;
  const replication = await readReplication(server, keyspace);
  const factor = replication ? ` (replication factor ${replication.local ?? replication.total})` : '';
  const problem = `Too few replicas of ${table} are up for ${level} from the data center "${facts.dataCenter}"${factor}.`;
  return side === 'source'
    ? `${problem} Bring the nodes back, name another data center in dc=, or lower source.consistency; ` +
        'a read of one replica misses the rows that it lacks.'
    : `${problem} Bring the nodes back, or name another data center in dc=. With a factor of 3, one node may be down.`;
}
