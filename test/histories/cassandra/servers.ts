// The servers of Cassandra's histories, spoken to in raw CQL.
import { setTimeout as sleep } from 'node:timers/promises';
import type { CassandraVersion } from '../../../local/servers/cassandra.js';
import { type Ring, type RingNode, startRing } from '../../../local/servers/cassandra-ring.js';
import { CassandraJudge, type Cell } from '../../support/cassandra-judge.js';
import type { Cluster } from '../kind.js';
import type { RingEvent } from './history.js';

/** Too few replicas are known to be alive, or the ring has been stopped. */
const ENDS_THE_WAIT = /^Cassandra error 4096:|connection closed/;
const ASK_EVERY_MS = 500;

export interface Server extends Cluster {
  readonly uri: string;
  readonly replication: string;
  /** From 5.0, non-frozen collections and user types tell their write times and TTLs. */
  readonly tellsElements: boolean;
  query(cql: string): Promise<Cell[][]>;
  /** For what needs every node: changes to the schema, and TRUNCATE. */
  onAllNodes(...statements: string[]): Promise<void>;
  undergo(event: RingEvent): Promise<void>;
  stop(): Promise<void>;
}

export async function singleNode(
  node: { uri: string; port: number; stop(): Promise<void> },
  version: CassandraVersion = '5.0',
): Promise<Server> {
  const judge = await CassandraJudge.connect(node.port);
  return {
    uri: node.uri,
    replication: `{'class': 'SimpleStrategy', 'replication_factor': 1}`,
    tellsElements: version === '5.0',
    mayReadStale: false,
    query: (cql) => judge.query(cql),
    onAllNodes: (...statements) => judge.run(...statements),
    undergo: async () => {},
    release: async () => {},
    async stop() {
      judge.close();
      await node.stop();
    },
  };
}

/** Three replicas of each row. All is written and read at quorum, so one node that is out hides nothing. */
export class RingServer implements Server {
  readonly replication = `{'class': 'NetworkTopologyStrategy', 'west': 3}`;
  readonly mayReadStale = false;
  #out: { node: RingNode; frozen: boolean } | undefined;
  #judge: Promise<CassandraJudge> | undefined;

  private constructor(
    private readonly ring: Ring,
    readonly tellsElements: boolean,
  ) {}

  static async start(version: CassandraVersion = '5.0') {
    return new RingServer(await startRing({ version }), version === '5.0');
  }

  get uri() {
    return this.ring.uri;
  }

  async query(cql: string) {
    return (await (this.#judge ??= this.#connect())).query(cql);
  }

  async onAllNodes(...statements: string[]) {
    await this.release();
    for (const statement of statements) await this.query(statement);
    await this.ring.whole();
  }

  async undergo(event: RingEvent) {
    await this.release();
    if (event.do === 'release') return;
    await this.#disconnect();
    const node = this.ring.nodes[event.nth];
    this.#out = { node, frozen: event.do === 'freezeNode' };
    await (this.#out.frozen ? node.freeze() : node.kill());
  }

  async release() {
    if (!this.#out) return;
    const { node, frozen } = this.#out;
    await (frozen ? node.thaw() : node.start());
    await this.ring.whole();
    this.#out = undefined;
  }

  async stop() {
    await this.ring.stop();
    await this.#disconnect();
  }

  async #disconnect() {
    const judge = this.#judge;
    this.#judge = undefined;
    (await judge?.catch(() => undefined))?.close();
  }

  /** To a node that knows which is out. Until then a write may time out, and yet land later. */
  async #connect() {
    const { port, nodes } = this.ring;
    const { host } = nodes.find((node) => node !== this.#out?.node)!;
    const ofAll = await CassandraJudge.connect(port, { host, consistency: 'ALL' });
    let waits = this.#out !== undefined;
    while (waits) {
      ofAll
        .query('SELECT session_id FROM system_traces.sessions')
        .catch(({ message }: Error) => (waits &&= !ENDS_THE_WAIT.test(message)));
      await sleep(ASK_EVERY_MS);
    }
    ofAll.close();
    return CassandraJudge.connect(port, { host, consistency: 'QUORUM' });
  }
}
