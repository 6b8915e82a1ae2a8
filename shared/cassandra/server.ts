import cassandra, { type Client, type QueryOptions, type types as Types } from 'cassandra-driver';
import type { Side } from '../database/database.js';
import type { Fault } from '../database/fault.js';
import { retrying } from '../database/retry.js';
import { Refusal } from '../errors.js';
import type { Job } from '../job/schema.js';
import { Semaphore } from '../util/semaphore.js';
import type { CassandraAddress } from './address.js';
import { routingKey } from './cells.js';
import { openClient } from './client.js';
import { CODE, faultOf, isInvalid, ServerFault } from './faults.js';
import { MOST_ROWS, RequestWindow } from './window.js';

const { consistencies } = cassandra.types;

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

/** Microsoft's advice for up to 200,000 RU/s. */
const COSMOS_CONNECTIONS = 10;
/** Sparse rows can need a statement each. Past this many they go unprepared, to spare the server's cache. */
const MOST_PREPARED_WRITES = 2000;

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

export interface ServerFacts {
  cosmos: boolean;
  majorVersion: number;
  /** The class name without its package. */
  partitioner: string;
  cluster: string;
  dataCenter: string;
}

/** One side's client. Whatever goes wrong in a request is thrown as a `Fault`. */
export class Server {
  readonly readLevel: Consistency;
  /** A row whose write has begun holds kilobytes of promises, so only enough begin to keep the widest window full. */
  readonly rowsBegun = new Semaphore(1.25 * MOST_ROWS);
  readonly #window = new RequestWindow();
  readonly #schemaChange = new Semaphore(1);
  readonly #preparedWrites = new Set<string>();

  private constructor(
    readonly side: Side,
    readonly address: CassandraAddress,
    readonly facts: ServerFacts,
    private readonly client: Client,
    consistency: Consistency | undefined,
  ) {
    // Most Cosmos DB accounts refuse quorum reads.
    this.readLevel = consistency ?? (facts.cosmos ? 'LOCAL_ONE' : 'LOCAL_QUORUM');
  }

  static async connect(address: CassandraAddress, side: Side, consistency?: Consistency): Promise<Server> {
    const { client, dataCenter } = await openClient(address, side, 1);
    let facts: ServerFacts;
    try {
      facts = { ...(await probe(client, side)), dataCenter };
    } catch (error) {
      await client.shutdown();
      throw error;
    }
    if (!facts.cosmos) return new Server(side, address, facts, client, consistency);
    // The size of a pool is fixed when its client is made.
    await client.shutdown();
    const wider = await openClient(address, side, COSMOS_CONNECTIONS);
    return new Server(side, address, facts, wider.client, consistency);
  }

  get nodes(): { id: string | undefined; local: boolean }[] {
    return this.client.hosts.values().map((host) => ({
      id: (host.hostId as Types.Uuid | null)?.toString(),
      local: host.datacenter === this.facts.dataCenter,
    }));
  }

  /** All rows of a query of `system` or `system_schema`, decoded. Brief faults are retried. */
  async describe<T>(query: string, params: string[] = []): Promise<T[]> {
    const rows: T[] = [];
    let pageState: string | undefined;
    do {
      const page = await retrying(() => execute(this.client, this.side, query, params, { pageState }));
      rows.push(...(page.rows as T[]));
      pageState = page.pageState ?? undefined;
    } while (pageState !== undefined);
    return rows;
  }

  /** The nodes that are down or do not answer, by address. */
  get absentNodes(): string[] {
    return this.client.hosts.values().flatMap((host) => (host.isUp() ? [] : [host.address]));
  }

  /** The token of a partition key, as the ring's partitioner makes it. */
  tokenOf(key: Buffer[]): bigint {
    return BigInt(String(this.client.metadata.newToken(routingKey(key)).getValue()));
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
      execute(this.client, this.side, query, params, options),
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
    await this.#schemaChange.use(() => retrying(() => execute(this.client, this.side, query)));
  }

  /** The time that a request takes which no table's throughput holds back. */
  async pingMs(): Promise<number> {
    const sent = performance.now();
    await execute(this.client, this.side, 'SELECT key FROM system.local');
    return performance.now() - sent;
  }

  async close(): Promise<void> {
    await this.client.shutdown();
  }

  async #write(statements: Statement[]): Promise<Types.ResultSet> {
    const prepare = statements.every(({ query }) => this.#mayPrepare(query));
    const options = { prepare, consistency: consistencies.localQuorum, logged: false };
    const only = statements.length === 1 ? statements[0] : undefined;
    try {
      return await (only
        ? this.client.execute(only.query, only.params, options)
        : this.client.batch(statements, options));
    } catch (error) {
      throw clientFault(this.client, this.side, error);
    }
  }

  #mayPrepare(query: string): boolean {
    if (this.#preparedWrites.has(query)) return true;
    if (this.#preparedWrites.size >= MOST_PREPARED_WRITES) return false;
    this.#preparedWrites.add(query);
    return true;
  }
}

async function execute(
  client: Client,
  side: Side,
  query: string,
  params: unknown[] = [],
  options: QueryOptions = {},
): Promise<Types.ResultSet> {
  try {
    return await client.execute(query, params, options);
  } catch (error) {
    throw clientFault(client, side, error);
  }
}

function clientFault(client: Client, side: Side, error: unknown): Fault {
  const fault = faultOf(error, side);
  // The driver hides why it could not prepare a statement again. Starting afresh brings the reason out.
  if (fault instanceof ServerFault && fault.code === CODE.unprepared) client.metadata.clearPrepared();
  return fault;
}

async function probe(client: Client, side: Side): Promise<Omit<ServerFacts, 'dataCenter'>> {
  const ask = (query: string): Promise<Types.ResultSet> => retrying(() => execute(client, side, query));
  const local = (await ask('SELECT release_version, partitioner, cluster_name FROM system.local')).first();
  const version = String(local.release_version);
  const tables = await ask('SELECT table_name FROM system_schema.tables LIMIT 1').catch((error: unknown) => {
    if (!isInvalid(error)) throw error;
    throw new Refusal(`The ${side} runs Cassandra ${version}; rangeferry needs 3.0 or later.`);
  });
  return {
    cosmos: chargeOf(tables) !== undefined,
    cluster: String(local.cluster_name),
    majorVersion: Number.parseInt(version, 10) || 0,
    partitioner: String(local.partitioner).replace(/^.*\./, ''),
  };
}

function chargeOf(result: Types.ResultSet): number | undefined {
  const payload = result.info.customPayload as Record<string, Buffer | undefined> | null | undefined;
  const charge = payload?.RequestCharge;
  return charge?.length === 8 ? charge.readDoubleBE(0) : undefined;
}

/** Adds up charges; the total stays absent until a server reports one. */
export class Bill {
  charge: number | undefined;

  add(charge: number | undefined): void {
    if (charge !== undefined) this.charge = (this.charge ?? 0) + charge;
  }
}
