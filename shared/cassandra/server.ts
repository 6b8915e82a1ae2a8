import cassandra, { type QueryOptions, type types as Types } from 'cassandra-driver';
import type { Side } from '../database/database.js';
import { retrying } from '../database/retry.js';
import type { Job } from '../job/schema.js';
import type { Log } from '../log.js';
import { Semaphore } from '../util/semaphore.js';
import type { CassandraAddress } from './address.js';
import { routingKey } from './cells.js';
import { chargeOf } from './client.js';
import { CODE, ServerFault } from './faults.js';
import { Nodes } from './nodes.js';
import { untilSchemasAgree } from './schema-agreement.js';
import { explainShortage } from './shortage.js';
import { survey, type ServerFacts } from './survey.js';
import { MOST_ROWS, RequestWindow } from './window.js';

const { consistencies } = cassandra.types;

export type { ServerFacts };
export type Consistency = NonNullable<Job['source']['consistency']>;

const LEVELS: Record<Consistency, number> = {
  ONE: consistencies.one,
  LOCAL_ONE: consistencies.localOne,
  TWO: consistencies.two,
  THREE: consistencies.three,
  QUORUM: consistencies.quorum,
  LOCAL_QUORUM: consistencies.localQuorum,
  ALL: consistencies.all,
};

/** Sparse rows can need a statement each. Past this many they go unprepared, to spare the server's cache. */
const MOST_PREPARED_WRITES = 2000;
/** Each node's client keeps its own prepared statements, so a larger ring gets fewer. */
const NODES_WITH_ALL_PREPARED = 8;

export interface Statement {
  query: string;
  params: (Buffer | null)[];
  /** For a read that is to differ from the job's. */
  level?: Consistency;
  timeoutMs?: number;
}

export interface RawPage {
  /** Each row's cells, as they were on the wire. */
  rows: Buffer[];
  /** Absent after the last page. */
  state: Buffer | undefined;
  charge: number | undefined;
}

export interface Acknowledgement {
  charge: number | undefined;
  /** From sending to the answer, without the wait for a turn. */
  ms: number;
}

/** One side's client. Whatever goes wrong in a request is thrown as a `Fault` or a `Refusal`. */
export class Server {
  readonly side: Side;
  readonly address: CassandraAddress;
  readonly facts: ServerFacts;
  readonly readLevel: Consistency;
  /** A row whose write has begun holds kilobytes of promises, so only enough begin to keep the widest window full. */
  readonly rowsBegun = new Semaphore(1.25 * MOST_ROWS);
  readonly #window = new RequestWindow();
  readonly #schemaChange = new Semaphore(1);
  readonly #preparedWrites = new Set<string>();

  private constructor(
    private readonly ring: Nodes,
    consistency: Consistency | undefined,
  ) {
    ({ side: this.side, address: this.address, facts: this.facts } = ring.cluster);
    // Most Cosmos DB accounts refuse quorum reads.
    this.readLevel = consistency ?? (this.facts.cosmos ? 'LOCAL_ONE' : 'LOCAL_QUORUM');
  }

  static async connect(
    address: CassandraAddress,
    side: Side,
    consistency?: Consistency,
    log?: Log,
  ): Promise<Server> {
    return new Server(await Nodes.open(await survey(address, side), log), consistency);
  }

  /** The same connections, read at another level. Not to be closed. */
  readingAt(level: Consistency): Server {
    return new Server(this.ring, level);
  }

  /** Connects to one node of another data center, and reads single replicas there. The caller closes it. */
  async visit(dataCenter: string): Promise<Server> {
    return new Server(await this.ring.visit(dataCenter), 'LOCAL_ONE');
  }

  /** All that the ring has, reached or not. */
  get nodes(): { id: string | undefined; local: boolean }[] {
    return this.ring.cluster.members.map(({ id, dataCenter }) => ({
      id,
      local: dataCenter === this.facts.dataCenter,
    }));
  }

  /** All rows of a query of `system` or `system_schema`, decoded. Brief faults are retried. */
  async describe<T>(query: string, params: string[] = []): Promise<T[]> {
    const rows: T[] = [];
    let pageState: string | undefined;
    do {
      const page = await retrying(() => this.ring.read(query, params, { pageState }));
      rows.push(...(page.rows as T[]));
      pageState = page.pageState ?? undefined;
    } while (pageState !== undefined);
    return rows;
  }

  /** One node's row of `system.local`, and its rows of `system.peers`. */
  describeNodes<T>(): Promise<T[]> {
    return retrying(async () => {
      const link = await this.ring.next();
      const pages = await Promise.all(
        ['local', 'peers'].map((table) => link.execute(`SELECT * FROM system.${table}`)),
      );
      return pages.flatMap(({ rows }) => rows as T[]);
    });
  }

  /** The nodes that are down or do not answer, by address. */
  get absentNodes(): string[] {
    return this.ring.absent;
  }

  /** The hosts of the data center that the ring itself must do without. */
  get stoppedNodes(): string[] {
    const local = this.ring.cluster.members.filter(({ dataCenter }) => dataCenter === this.facts.dataCenter);
    return local.filter((member) => this.ring.hasStopped(member)).map(({ host }) => host);
  }

  /** The token of a partition key, as the ring's partitioner makes it. */
  tokenOf(key: Buffer[]): bigint {
    return this.ring.cluster.tokenOf(routingKey(key));
  }

  async read(statement: Statement, rows: number, state?: Buffer): Promise<RawPage> {
    const { query, params, level = this.readLevel, timeoutMs: readTimeout } = statement;
    const options = {
      prepare: true,
      consistency: LEVELS[level],
      fetchSize: rows,
      pageState: state,
      readTimeout,
    };
    const { answer: result } = await this.#window.send(1, () =>
      this.ring.read(query, params, options).catch((error: unknown) => this.#explain(error, query, level)),
    );
    return {
      rows: result.rows as unknown as Buffer[],
      state: result.pageState ? Buffer.from(result.pageState, 'hex') : undefined,
      charge: chargeOf(result),
    };
  }

  /** One request, never repeated: several statements go as an unlogged batch. */
  write(statements: Statement[]): Promise<Acknowledgement> {
    return this.writeRows(1, () => statements);
  }

  /** As `write`. The statements are made when their turn has come, so that few are alive at a time. */
  async writeRows(rows: number, statements: () => Statement[]): Promise<Acknowledgement> {
    const { answer, ms } = await this.#window.send(rows, () => this.#write(statements()));
    return { charge: chargeOf(answer), ms };
  }

  /** One at a time: concurrent changes make nodes disagree, and Cosmos DB throttles them apart from RU/s. */
  async changeSchema(query: string): Promise<void> {
    await this.#schemaChange.use(async () => {
      const link = await retrying(async () => {
        const chosen = await this.ring.next();
        await chosen.execute(query);
        return chosen;
      });
      await untilSchemasAgree(this.ring, link);
    });
  }

  /** The time that a request takes which no table's throughput holds back. */
  async pingMs(): Promise<number> {
    const sent = performance.now();
    await this.ring.read('SELECT key FROM system.local');
    return performance.now() - sent;
  }

  close(): Promise<void> {
    this.ring.close();
    return Promise.resolve();
  }

  async #write(statements: Statement[]): Promise<Types.ResultSet> {
    const prepare = statements.every(({ query }) => this.#mayPrepare(query));
    const options: QueryOptions = { prepare, consistency: consistencies.localQuorum, logged: false };
    try {
      return await (this.ring.pick() ?? (await this.ring.next())).send(statements, options);
    } catch (error) {
      return this.#explain(error, statements[0]?.query ?? '', 'LOCAL_QUORUM');
    }
  }

  /** The server tells how many replicas it missed, but not which, nor of what. */
  async #explain(error: unknown, query: string, level: Consistency): Promise<never> {
    if (!(error instanceof ServerFault) || this.facts.cosmos) throw error;
    const { code, detail } = error;
    if (code !== CODE.unavailable && code !== CODE.readTimeout && code !== CODE.writeTimeout) throw error;
    const advice = code === CODE.unavailable ? await explainShortage(this, query, level) : '';
    const more = [this.ring.absences, advice].filter(Boolean).join(' ');
    throw more ? new ServerFault(this.side, code, `${detail}. ${more}`) : error;
  }

  #mayPrepare(query: string): boolean {
    if (this.#preparedWrites.has(query)) return true;
    const shares = Math.ceil(this.ring.size / NODES_WITH_ALL_PREPARED);
    if (this.#preparedWrites.size >= MOST_PREPARED_WRITES / shares) return false;
    this.#preparedWrites.add(query);
    return true;
  }
}

/** Adds up charges; the total stays absent until a server reports one. */
export class Bill {
  charge: number | undefined;

  add(charge: number | undefined): void {
    if (charge !== undefined) this.charge = (this.charge ?? 0) + charge;
  }
}
