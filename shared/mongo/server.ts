import type {
  ClientSession,
  Db,
  Document,
  MongoClient,
  MongoClientOptions,
  ObjectId,
  RunCommandOptions,
  Timestamp,
} from 'mongodb';
import type { Side } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { Semaphore } from '../util/semaphore.js';
import type { MongoAddress } from './address.js';
import { openClient } from './client.js';
import { Code, faultOf, hasCode, isRefused } from './faults.js';

const MOST_CHARGED_CONNECTIONS = 48;

/** What Cosmos DB says a request cost. Empty for any other server. */
export interface Bill {
  charge?: number;
  /** Server-side retry held it back. */
  delayed?: boolean;
}

export interface Hello {
  maxWireVersion: number;
  maxWriteBatchSize?: number;
  setName?: string;
  hosts?: string[];
  msg?: string;
  me?: string;
  ismaster?: boolean;
  secondary?: boolean;
  localTime?: Date;
  lastWrite?: { lastWriteDate: Date };
  /** The member's latest write, and the latest that it has heard of. */
  operationTime?: Timestamp;
  $clusterTime?: { clusterTime: Timestamp };
  topologyVersion?: { processId: ObjectId };
}

interface Statistics {
  CommandName?: string;
  RequestCharge?: number;
  RetriedDueToRateLimiting?: boolean;
}

/** Sends one command, in the same session and under the same bill as the others of its exchange. */
export type Send = <Reply>(command: Document, options?: RunCommandOptions) => Promise<Reply>;

export function addBill(total: Bill, more: Bill): void {
  if (more.charge !== undefined) total.charge = (total.charge ?? 0) + more.charge;
  total.delayed ||= more.delayed;
}

const databases = new WeakMap<MongoClient, Map<string, Db>>();

/** The driver works out all its options anew for each `Db` that it makes. */
function databaseOf(client: MongoClient, name: string): Db {
  const known = databases.get(client) ?? new Map<string, Db>();
  const database = known.get(name) ?? client.db(name);
  databases.set(client, known.set(name, database));
  return database;
}

/** One side of a job. */
export class Server {
  hello: Hello = { maxWireVersion: 0 };
  /** It is Cosmos DB with request units, as told by its answers and never by its host name. */
  cosmos = false;
  /** The job follows its changes. */
  followed = false;
  #closed = false;
  readonly #lone = {
    all: [] as MongoClient[],
    idle: [] as MongoClient[],
    slots: new Semaphore(MOST_CHARGED_CONNECTIONS),
  };

  private constructor(
    readonly side: Side,
    readonly address: MongoAddress,
    private readonly options: MongoClientOptions,
    private readonly client: MongoClient,
  ) {}

  static async open(side: Side, address: MongoAddress, options: MongoClientOptions = {}): Promise<Server> {
    const server = new Server(side, address, options, await openClient(address, side, options));
    try {
      server.hello = await server.#greet();
      server.cosmos = await server.#probe();
      return server;
    } catch (error) {
      await server.close();
      throw error;
    }
  }

  /** A mongos, or DocumentDB (vCore), which presents itself as one. */
  get router(): boolean {
    return this.hello.msg === 'isdbgrid';
  }

  /** One member is talked to, whatever its role. */
  get direct(): boolean {
    return this.client.options.directConnection;
  }

  /** Where the connection string would have documents read, if not on the primary. */
  get preferredMember(): RunCommandOptions['readPreference'] {
    const { readPreference } = this.client;
    return this.direct || readPreference.mode === 'primary' ? undefined : readPreference;
  }

  /** A checkpoint must not outlive the write that it counts, so a replica set is asked for a majority. */
  get writeConcern(): Document {
    const { w, journal, wtimeoutMS } = this.client.writeConcern ?? {};
    if (this.cosmos || (w === undefined && !this.hello.setName && !this.router)) return {};
    return {
      writeConcern: { w: w || 'majority', ...(journal && { j: true }), wtimeout: wtimeoutMS ?? 60_000 },
    };
  }

  /** Goes to the primary, unless the options say otherwise. */
  command<Reply>(database: string, command: Document, options?: RunCommandOptions): Promise<Reply> {
    return this.#send<Reply>(this.client, database, command, options);
  }

  /** Commands that belong together, such as a query and its `getMore`s. With a `bill`, their charges are added to it. */
  async exchange<T>(database: string, bill: Bill | undefined, talk: (send: Send) => Promise<T>): Promise<T> {
    const billed = this.cosmos && this.side === 'target' ? bill : undefined;
    const run = async (client: MongoClient): Promise<T> => {
      const session: ClientSession = client.startSession({ causalConsistency: false });
      try {
        return await talk(async <Reply>(command: Document, options?: RunCommandOptions) => {
          const reply = await this.#send<Reply>(client, database, command, { ...options, session });
          if (billed) addBill(billed, await this.#lastBill(client, database, command));
          return reply;
        });
      } finally {
        await session.endSession();
      }
    };
    return billed ? this.#withLoneConnection(run) : run(this.client);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled([this.client, ...this.#lone.all].map((client) => client.close()));
  }

  async #send<Reply>(
    client: MongoClient,
    database: string,
    command: Document,
    options?: RunCommandOptions,
  ): Promise<Reply> {
    try {
      return (await databaseOf(client, database).command(command, options)) as Reply;
    } catch (error) {
      throw faultOf(error, this.side, this.address.hosts);
    }
  }

  /** The statistics describe the previous command of the same connection, and the driver pins none: hence clients of one. */
  #withLoneConnection<T>(use: (client: MongoClient) => Promise<T>): Promise<T> {
    const { all, idle, slots } = this.#lone;
    return slots.use(async () => {
      let client = idle.pop();
      if (!client) {
        client = await openClient(this.address, this.side, {
          ...this.options,
          maxPoolSize: 1,
          minPoolSize: 0,
        });
        all.push(client);
        // `close` has missed it, and an open client keeps the process alive.
        if (this.#closed) await client.close();
      }
      try {
        return await use(client);
      } finally {
        idle.push(client);
      }
    });
  }

  /** A missing figure costs only an estimate in its place, so no failure here fails the request. */
  async #lastBill(client: MongoClient, database: string, command: Document): Promise<Bill> {
    const asked = this.#send<Statistics>(client, database, { getLastRequestStatistics: 1 });
    const { CommandName, RequestCharge, RetriedDueToRateLimiting } = await asked.catch(
      (): Statistics => ({}),
    );
    if (CommandName?.toLowerCase() !== Object.keys(command)[0]?.toLowerCase()) return {};
    return {
      charge: Number(RequestCharge) >= 0 ? Number(RequestCharge) : undefined,
      delayed: RetriedDueToRateLimiting,
    };
  }

  /** Not `hello`: some Cosmos DB versions lack it. */
  async #greet(): Promise<Hello> {
    const command = { isMaster: 1 };
    const hello = await this.command<Hello>('admin', command, { readPreference: 'primaryPreferred' });
    if (!hello.secondary || this.direct) return hello;
    return this.command<Hello>('admin', command).catch((error: unknown) => {
      if (!(error instanceof Fault) || !error.passing) throw error;
      const alone =
        this.side === 'source'
          ? ' To read that member alone, and prove less, use directConnection=true.'
          : '';
      throw new Fault(
        'unavailable',
        this.side,
        `${this.side}: the primary of ${hello.setName} cannot be reached, and the secondary ${hello.me} cannot tell whether it has every write.${alone}`,
      );
    });
  }

  async #probe(): Promise<boolean> {
    for (const command of [{ customAction: 'GetDatabase' }, { getLastRequestStatistics: 1 }]) {
      try {
        const reply = await this.command<Statistics>('rangeferry', command);
        if ('customAction' in command || reply.RequestCharge !== undefined) return true;
      } catch (error) {
        // Only a server that knows the command would look for the database, or charge for it.
        if (hasCode(error, Code.namespaceNotFound, Code.throttled)) return true;
        if (!isRefused(error) && !(error instanceof Fault && error.kind === 'sign-in')) throw error;
      }
    }
    return false;
  }
}
