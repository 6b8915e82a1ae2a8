// A read asks only some of a row's replicas. What the others alone hold is missed by the copy and the verification alike.
import { readReplication, type Replication } from './replication.js';
import type { Consistency, Server } from './server.js';

function asksAll(level: Consistency, { total, local = total }: Replication): boolean {
  const quorum = (replicas: number): number => Math.floor(replicas / 2) + 1;
  const asked = {
    ONE: 1,
    LOCAL_ONE: 1,
    TWO: 2,
    THREE: 3,
    QUORUM: quorum(total),
    LOCAL_QUORUM: quorum(local),
    ALL: total,
  };
  return asked[level] >= local;
}

/** The level that asks each replica of the data center and none far away. Nothing where the job's does, or none can. */
export async function levelForAllReplicas(
  server: Server,
  keyspace: string,
): Promise<Consistency | undefined> {
  const replication = await readReplication(server, keyspace);
  if (!replication || asksAll(server.readLevel, replication)) return undefined;
  const { total, local = total } = replication;
  return local === total ? 'ALL' : (['TWO', 'THREE'] as const)[local - 2];
}

/** Why rows may have been missed, and what to do about that. Nothing when reads ask every replica. */
export async function replicaDoubt(server: Server, keyspace: string): Promise<string | undefined> {
  const replication = await readReplication(server, keyspace);
  if (!replication || asksAll(server.readLevel, replication)) return undefined;
  return (
    `Unless they were written since, the replicas disagree, and reads at ${server.readLevel} may miss further rows and newer values. ` +
    `Run "nodetool repair ${keyspace}" on the source, or set source.consistency: ALL. Then verify, and repair.`
  );
}
