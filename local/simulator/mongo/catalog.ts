import { MongoServerError, type IndexDescriptionInfo, type MongoClient } from 'mongodb';
import type { IndexLoad } from './charges.js';
import { Code, Refusal } from './failures.js';
import { indexLoad } from './index-rules.js';
import { Offer, type Throughput } from './offer.js';
import type { Settings } from './settings.js';

export interface Collection {
  database: string;
  name: string;
  namespace: string;
  shardKey: string | undefined;
  /** Its own, or its database's. */
  offer: Offer;
  indexes: IndexDescriptionInfo[];
  indexLoad: IndexLoad;
}

export interface Database {
  offer: Offer | undefined;
  collections: Map<string, Collection>;
}

export interface CollectionPlan {
  shardKey?: string;
  throughput?: Throughput;
}

const DEFAULT_THROUGHPUT: Throughput = { mode: 'manual', ruPerSecond: 400 };
const MAX_SHARING_COLLECTIONS = 25;

/** What Cosmos DB knows and mongod does not: shard keys and throughput. */
export class Catalog {
  readonly #databases = new Map<string, Database>();
  readonly #turns = new Map<string, Promise<unknown>>();
  readonly #mongod: MongoClient;
  readonly #settings: Settings;

  constructor(mongod: MongoClient, settings: Settings) {
    this.#mongod = mongod;
    this.#settings = settings;
  }

  knownDatabase(name: string): Database | undefined {
    return this.#databases.get(name);
  }

  knownCollection(database: string, name: string): Collection | undefined {
    return this.#databases.get(database)?.collections.get(name);
  }

  /** A known collection that mongod has confirmed, which one still being created is not. */
  readyCollection(database: string, name: string): Collection | undefined {
    const collection = this.knownCollection(database, name);
    return collection?.indexes.length ? collection : undefined;
  }

  addDatabase(name: string, throughput?: Throughput): Database {
    const offer = throughput && new Offer(name, 'database', throughput, this.#settings);
    const database: Database = { offer, collections: new Map() };
    this.#databases.set(name, database);
    return database;
  }

  addCollection(database: string, name: string, plan: CollectionPlan = {}): Collection {
    const namespace = `${database}.${name}`;
    const offer = this.#offerFor(namespace, this.knownDatabase(database), plan);
    const { shardKey } = plan;
    const collection = { database, name, namespace, shardKey, offer, indexes: [], indexLoad: {} };
    (this.knownDatabase(database) ?? this.addDatabase(database)).collections.set(name, collection);
    return collection;
  }

  /** Forgets a collection, or without `name` the whole database. */
  forget(database: string, name?: string): void {
    if (name === undefined) this.#databases.delete(database);
    else this.#databases.get(database)?.collections.delete(name);
  }

  /** Runs `work` after all earlier work on this collection, so that nobody sees one half made. */
  async exclusively<T>(database: string, name: string, work: () => Promise<T>): Promise<T> {
    const key = `${database}.${name}`;
    const turn = (this.#turns.get(key) ?? Promise.resolve()).then(work, work);
    this.#turns.set(key, turn);
    try {
      return await turn;
    } finally {
      if (this.#turns.get(key) === turn) this.#turns.delete(key);
    }
  }

  /** Asks mongod only about a collection that is not known yet. */
  async findCollection(database: string, name: string): Promise<Collection | undefined> {
    return (
      this.readyCollection(database, name) ??
      this.exclusively(database, name, () => this.refresh(database, name))
    );
  }

  async findDatabase(name: string): Promise<Database | undefined> {
    if (this.#databases.has(name)) return this.knownDatabase(name);
    const collections = await this.#mongod.db(name).listCollections({}, { nameOnly: true }).toArray();
    return this.knownDatabase(name) ?? (collections.length > 0 ? this.addDatabase(name) : undefined);
  }

  /** Catches up with mongod, where a collection may have been made or dropped directly. Call it `exclusively`. */
  async refresh(database: string, name: string): Promise<Collection | undefined> {
    let indexes: IndexDescriptionInfo[];
    try {
      indexes = await this.#mongod.db(database).collection(name).indexes();
    } catch (error) {
      if (!(error instanceof MongoServerError)) throw error;
      if (error.code !== Code.NamespaceNotFound) throw new Refusal(Number(error.code), error.message);
      this.forget(database, name);
      return undefined;
    }
    const collection = this.knownCollection(database, name) ?? this.addCollection(database, name);
    return Object.assign(collection, { indexes, indexLoad: indexLoad(indexes) });
  }

  countDocuments({ database, name }: Collection): Promise<number> {
    return this.#mongod.db(database).collection(name).estimatedDocumentCount();
  }

  #offerFor(namespace: string, database: Database | undefined, plan: CollectionPlan): Offer {
    if (database?.offer && !plan.throughput) {
      const sharing = [...database.collections.values()].filter(({ offer }) => offer === database.offer);
      if (sharing.length < MAX_SHARING_COLLECTIONS) return database.offer;
      const limit = `At most ${MAX_SHARING_COLLECTIONS} collections can share a database's throughput.`;
      throw new Refusal(Code.BadValue, limit);
    }
    const { serverless, serverlessRuPerSecond } = this.#settings;
    const throughput: Throughput = serverless
      ? { mode: 'serverless', ruPerSecond: serverlessRuPerSecond }
      : (plan.throughput ?? DEFAULT_THROUGHPUT);
    return new Offer(namespace, plan.shardKey ? 'sharded' : 'unsharded', throughput, this.#settings);
  }
}
