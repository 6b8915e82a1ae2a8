// The copy asks only some of a row's replicas. A verification that did the same would miss what the copy has missed.
import { remembered } from '../util/async.js';
import { CODE, ServerFault } from './faults.js';
import { readReplication, type Replication } from './replication.js';
import type { Consistency, RawPage, Server, Statement } from './server.js';

/** Just over a server's own time-out. After it, a node that has stopped is not waited for until gossip finds it down. */
const PATIENCE_MS = 11_000;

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
async function levelForAllReplicas(server: Server, keyspace: string): Promise<Consistency | undefined> {
  const replication = await readReplication(server, keyspace);
  if (!replication || asksAll(server.readLevel, replication)) return undefined;
  const { total, local = total } = replication;
  return local === total ? 'ALL' : (['TWO', 'THREE'] as const)[local - 2];
}

/** Reads from every replica of the data center while all answer, and otherwise at the job's consistency. */
export class EveryReplica {
  /** Of the reads so far. Absent while the job's consistency has left no replica out. */
  allAnswered: boolean | undefined;
  readonly #level = new Map<0, Promise<Consistency | undefined>>();

  constructor(
    private readonly server: Server,
    private readonly keyspace: string,
  ) {}

  async read(statement: Statement, rows: number, state?: Buffer): Promise<RawPage> {
    const { server } = this;
    const level = await remembered(this.#level, 0, () => levelForAllReplicas(server, this.keyspace));
    if (level && server.stoppedNodes.length === 0) {
      try {
        const page = await server.read({ ...statement, level, timeoutMs: PATIENCE_MS }, rows, state);
        this.allAnswered ??= true;
        return page;
      } catch (error) {
        // One that is merely slow is asked again, for less.
        const lacking = error instanceof ServerFault && error.code === CODE.unavailable;
        if (!lacking && server.stoppedNodes.length === 0) throw error;
      }
    }
    if (level) this.allAnswered = false;
    return server.read(statement, rows, state);
  }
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
