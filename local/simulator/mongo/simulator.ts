import { once } from 'node:events';
import { createServer, type AddressInfo, type Server } from 'node:net';
import { MongoClient } from 'mongodb';
import { Catalog } from './catalog.js';
import { Connection } from './connection.js';
import type { Account } from './exchange.js';
import type { Interceptor } from './faults.js';
import type { Offer } from './offer.js';
import { applySettings, DEFAULT_SETTINGS, type Behaviour, type Settings } from './settings.js';
import { Recorder, type SimulatorStats } from './stats.js';
import type { Address } from './upstream.js';

export type { Fault, InterceptedRequest, Interceptor } from './faults.js';
export type { Behaviour } from './settings.js';
export type { SimulatorStats } from './stats.js';

export interface MongoSimulatorOptions extends Partial<Settings> {
  /** The mongod that stores the data: one host, no TLS. */
  upstream: string;
  /** Default: any free port. */
  port?: number;
}

const LOOPBACK = '127.0.0.1';
// The portal leaves each @ bare, which the driver can parse only in a string that has credentials.
const PORTAL_OPTIONS = '&replicaSet=globaldb&maxIdleTimeMS=120000&appName=%40simulator%40';

/** Starts a proxy on loopback that makes a mongod behave like Cosmos DB for MongoDB (RU). */
export async function startMongoSimulator(options: MongoSimulatorOptions): Promise<MongoSimulator> {
  const { upstream, port = 0, ...changes } = options;
  const settings = applySettings({ ...DEFAULT_SETTINGS }, changes);
  const mongod = new MongoClient(upstream, { directConnection: true });
  try {
    await mongod.connect();
    const server = createServer({ noDelay: true }).listen(port, LOOPBACK);
    await once(server, 'listening');
    return new MongoSimulator(server, mongod, settings);
  } catch (error) {
    await mongod.close();
    throw error;
  }
}

export class MongoSimulator {
  readonly port: number;
  /** Holds the upstream's credentials, and `retrywrites=false`. */
  readonly uri: string;
  /** `uri` with the options that the Azure portal adds, except TLS. */
  readonly portalUri: string;
  readonly #server: Server;
  readonly #mongod: MongoClient;
  readonly #account: Account;
  readonly #connections = new Set<Connection>();
  #isDown = false;

  constructor(server: Server, mongod: MongoClient, settings: Settings) {
    this.#server = server;
    this.#mongod = mongod;
    this.port = (server.address() as AddressInfo).port;
    const address = `${LOOPBACK}:${this.port}`;
    this.uri = uriFor(address, mongod);
    this.portalUri = this.uri + PORTAL_OPTIONS;
    const catalog = new Catalog(mongod, settings);
    this.#account = { address, settings, catalog, recorder: new Recorder(), interceptor: undefined };

    const upstream = addressOf(mongod);
    server.on('connection', (socket) => {
      if (this.#isDown) return void socket.resetAndDestroy();
      const connection = new Connection(socket, this.#account, upstream);
      this.#connections.add(connection);
      void connection.serve().finally(() => this.#connections.delete(connection));
    });
  }

  /** Changes behaviour from the next command on. */
  configure(changes: Partial<Behaviour>): void {
    applySettings(this.#account.settings, changes);
  }

  /** Replaces the interceptor; `undefined` ends the faults. */
  intercept(interceptor: Interceptor | undefined): void {
    this.#account.interceptor = interceptor;
  }

  /** Drops every connection and resets new ones. The port stays bound, so that nothing else can take it. */
  down(): void {
    this.#isDown = true;
    for (const connection of this.#connections) connection.close();
  }

  up(): void {
    this.#isDown = false;
  }

  /**
   * Sets the RU/s of an existing collection behind the client's back, ignoring floors and steps. One that
   * shares its database's throughput changes that. Without a collection, the database must have throughput.
   */
  setThroughput(database: string, collection: string | undefined, ruPerSecond: number): void {
    const offer =
      this.#offerOf(database, collection) ??
      (collection === undefined
        ? undefined
        : this.#account.catalog.addCollection(database, collection).offer);
    if (!offer) throw new Error(`${database} has no shared throughput: give it some with CreateDatabase.`);
    offer.set(ruPerSecond);
  }

  /** The RU/s (for autoscale, the maximum) that serve a collection or database, if the simulator has met it. */
  throughputOf(database: string, collection?: string): number | undefined {
    return this.#offerOf(database, collection)?.meter.ruPerSecond;
  }

  /** The number of physical partitions behind `throughputOf`. */
  partitionsOf(database: string, collection?: string): number | undefined {
    return this.#offerOf(database, collection)?.meter.partitionCount;
  }

  stats(): SimulatorStats {
    return this.#account.recorder.snapshot();
  }

  resetStats(): void {
    this.#account.recorder = new Recorder();
  }

  /** Leaves the upstream and its data as they are. */
  async stop(): Promise<void> {
    this.down();
    await Promise.all([new Promise((resolve) => this.#server.close(resolve)), this.#mongod.close()]);
  }

  #offerOf(database: string, collection: string | undefined): Offer | undefined {
    const { catalog } = this.#account;
    return (
      collection === undefined
        ? catalog.knownDatabase(database)
        : catalog.knownCollection(database, collection)
    )?.offer;
  }
}

function addressOf(mongod: MongoClient): Address {
  const { host = LOOPBACK, port = 27017 } = mongod.options.hosts[0] ?? {};
  return { host, port };
}

function uriFor(address: string, mongod: MongoClient): string {
  const { credentials } = mongod.options;
  if (!credentials) return `mongodb://${address}/?retrywrites=false`;
  const user = [credentials.username, credentials.password].map(encodeURIComponent).join(':');
  return `mongodb://${user}@${address}/?retrywrites=false&authSource=${encodeURIComponent(credentials.source)}`;
}
