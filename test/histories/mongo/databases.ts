// The two databases of one history, and the changes that are made to them.
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { type Db, type Document, type MongoClient, MongoServerError } from 'mongodb';
import { uniqueName } from '../../support/mongod.js';
import type { Gate } from '../app.js';
import type { Moment } from '../harms.js';
import type { Databases, Effect, Timing } from '../kind.js';
import type { Cluster } from './cluster.js';
import { curesFor, type Result } from './harms.js';
import {
  type Change,
  type IndexKind,
  type Meanwhile,
  type Setting,
  type SourceChange,
  type TargetChange,
  WRITES,
} from './history.js';
import { indexesOf, MongoOracle, recordsOf } from './oracle.js';
import { documentOf, type Documents, FILTER, write } from './writes.js';

/** Far below the 3,000 records of a sample, so that a sample misses none. */
const SIZES = { orders: 60, users: 12, added: 3 };
const INDEX_OF: Record<IndexKind, Document> = {
  plain: { name: 'plain', key: { 'address.city': 1 } },
  unique: { name: 'unique', key: { zone: 1, serial: 1 }, unique: true },
  ttl: { name: 'ttl', key: { at: 1 }, expireAfterSeconds: 3600 },
};
const VALIDATOR = { serial: { $exists: true } };
/** The app is building an index there, or has just done what the step was about to do. */
const COLLISIONS = [26, 27, 276, 12586, 12587];
/** A cutover watches the source for three seconds at least, so up to then it cannot have had its last look. */
const WATCHED_MS = 2900;

const expires = (index: Document) => index.expireAfterSeconds !== undefined;
/** Without the fields that only the server may set. */
const specsOf = (indexes: Document[]) =>
  indexes
    .filter(({ name }) => name !== '_id_')
    .map((index) =>
      Object.fromEntries(Object.entries(index).filter(([field]) => !['v', 'ns'].includes(field))),
    );
const allOf = (db: Db, name: string) => db.collection(name).find({}, { promoteValues: false }).toArray();

export class MongoDatabases implements Databases<Change> {
  readonly name = uniqueName('history');
  readonly oracle: MongoOracle;
  readonly #source: Db;
  readonly #target: Db;
  readonly #filter: Document;
  #number = 0;

  constructor(
    readonly cluster: Cluster,
    private readonly target: { uri: string; client: MongoClient },
    private readonly setting: Setting,
  ) {
    this.#source = cluster.client.db(this.name);
    this.#target = target.client.db(this.name);
    this.#filter = setting.filter ? FILTER : {};
    this.oracle = new MongoOracle(this.#source, this.#target, this.selects, this.#filter);
  }

  readonly selects = (collection: string) => this.setting.wildcard || collection === 'orders';

  get job() {
    const { wildcard, filter } = this.setting;
    const from = `${this.name}.${wildcard ? '*' : 'orders'}`;
    return { datasets: [{ from, ranges: 2, ...(filter && { filter: FILTER }) }] };
  }

  async fill() {
    const indexes = this.setting.indexes.map((kind) => INDEX_OF[kind]);
    await this.#create('orders', this.#documents(SIZES.orders), indexes);
    await this.#create('users', this.#documents(SIZES.users));
    return { source: await this.cluster.uriFor(this.setting.reads), target: this.target.uri };
  }

  async drop() {
    await this.cluster.release();
    await Promise.all([this.#source.dropDatabase(), this.#target.dropDatabase()]);
  }

  busyWrite(nth: number): Change {
    return { do: 'write', in: 'orders', how: WRITES[nth % WRITES.length], nth: nth * 7 };
  }

  gateAt({ at, call }: Meanwhile, moment: Moment): Gate {
    const activity = at === 'verify' && moment === 'following' ? 'verifyLive' : at;
    return { activity, call, until: call > 1 ? Date.now() + WATCHED_MS : undefined };
  }

  async maySkip(_what: string, { check }: { check: string }) {
    if (this.setting.reads === 'direct' && check !== 'target') return true;
    if (check !== 'schema') return false;
    const collections = await this.#source.listCollections({}, { nameOnly: false }).toArray();
    return collections.some(({ name, options }) => this.selects(name) && options?.validator);
  }

  async undergo(change: Change, moment: Moment, inCutover?: Timing): Promise<Effect> {
    // To a comparison the order of fields is no difference. Only a sync must carry it over.
    if (change.do === 'write' && change.how === 'reorderFields' && moment !== 'following')
      return this.undergo({ ...change, how: 'update' }, moment);
    const result = await this.#make(change);
    const cures = curesFor(change, result, moment, this.setting);
    if (!inCutover || change.do !== 'write' || !this.selects(change.in)) return { cures };
    return { cures, refuses: inCutover === 'late' && result.matters ? 'must' : 'may' };
  }

  async #make(change: Change): Promise<Result> {
    if (change.do === 'addCollection') {
      await this.#create(`added${this.#number}`, this.#documents(SIZES.added));
      return { matters: this.setting.wildcard, targetExpires: false };
    }
    if (!('in' in change)) {
      await this.cluster.undergo(change, `${this.name}.orders`);
      return { matters: false, targetExpires: false };
    }
    const changed = await (change.do === 'damageTarget' ? this.#damage(change) : this.#changeSource(change));
    const targetExpires = change.do !== 'write' && (await indexesOf(this.#target, change.in)).some(expires);
    return { matters: changed && this.selects(change.in), targetExpires };
  }

  #documents(count: number) {
    return Array.from({ length: count }, () => documentOf(this.#number++));
  }

  #command(command: Document) {
    return this.#source.command({ ...command, writeConcern: this.cluster.writeConcern });
  }

  #createIndexes(name: string, indexes: Document[]) {
    const quorum = this.cluster.hasCommitQuorum && { commitQuorum: 'majority' };
    return this.#command({ createIndexes: name, indexes, ...quorum });
  }

  async #create(name: string, documents: Document[], indexes: Document[] = [], options: Document = {}) {
    await this.#command({ create: name, ...options });
    if (indexes.length > 0) await this.#createIndexes(name, indexes);
    if (name === 'orders') await this.cluster.shard(`${this.name}.orders`);
    await this.#source.collection(name).insertMany(documents, { writeConcern: this.cluster.writeConcern });
  }

  /** Whether anything changed. Of a write: anything that the filter lets through. */
  async #changeSource(change: Extract<SourceChange, { in: string }>): Promise<boolean> {
    const name = change.in;
    if (change.do === 'write') {
      const before = await recordsOf(this.#source, name, this.#filter);
      const collection: Documents = this.#source.collection(name);
      await write({
        ...change,
        collection,
        next: () => this.#number++,
        writeConcern: this.cluster.writeConcern,
      });
      return !isDeepStrictEqual(before, await recordsOf(this.#source, name, this.#filter));
    }
    const indexes = await indexesOf(this.#source, name);
    const indexOf = (kind: IndexKind) => indexes.find((index) => index.name === kind);
    const [{ options = {} }] = await this.#source.listCollections({ name }, { nameOnly: false }).toArray();
    switch (change.do) {
      case 'addIndex':
        if (indexOf(change.index)) return false;
        await this.#createIndexes(name, [INDEX_OF[change.index]]);
        return true;
      case 'dropIndex':
        if (!indexOf(change.index)) return false;
        await this.#command({ dropIndexes: name, index: change.index });
        return true;
      case 'changeTtl': {
        const ttl = indexOf('ttl');
        if (!ttl) return false;
        const expireAfterSeconds = ttl.expireAfterSeconds * 2;
        await this.#command({ collMod: name, index: { name: 'ttl', expireAfterSeconds } });
        return true;
      }
      case 'addValidator':
        if (options.validator) return false;
        await this.#command({ collMod: name, validator: VALIDATOR });
        return true;
      case 'remakeSource': {
        const documents = change.alike ? await allOf(this.#source, name) : this.#documents(SIZES.users);
        if (this.cluster.topology === 'two shards') await this.cluster.release();
        await this.#command({ drop: name });
        await this.#create(name, documents, specsOf(indexes), options);
        return true;
      }
    }
  }

  async #damage(change: TargetChange): Promise<boolean> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.#damageOnce(change);
      } catch (error) {
        const collided = error instanceof MongoServerError && COLLISIONS.includes(Number(error.code));
        if (!collided || tries === 100) throw error;
        await sleep(100);
      }
    }
  }

  async #damageOnce({ in: name, how, nth }: TargetChange): Promise<boolean> {
    const indexes = await indexesOf(this.#target, name);
    if (indexes.length === 0) return false;
    const collection = this.#target.collection(name);
    const documents = await allOf(this.#target, name);
    const one = { _id: documents[nth % documents.length]?._id };
    switch (how) {
      case 'alterRecord':
        return (await collection.updateOne(one, { $set: { note: -this.#number++ } })).modifiedCount > 0;
      case 'removeRecord':
        return (await collection.deleteOne(one)).deletedCount > 0;
      case 'addRecord':
        await this.#target
          .collection<Document>(name)
          .insertOne({ ...this.#documents(1)[0], ...FILTER } as Document);
        return true;
      case 'empty':
        return (await collection.deleteMany()).deletedCount > 0;
      case 'drop':
        return collection.drop();
      case 'dropDatabase':
        return this.#target.dropDatabase();
      case 'remakeAlike': {
        // By a rename, so that a sync that is under way never finds it absent.
        const double = await this.#target.createCollection(`double${this.#number++}`);
        if (documents.length > 0) await double.insertMany(documents);
        if (indexes.length > 1)
          await this.#target.command({ createIndexes: double.collectionName, indexes: specsOf(indexes) });
        await double.rename(name, { dropTarget: true });
        return true;
      }
      case 'dropIndexes':
        await this.#target.command({ dropIndexes: name, index: '*' });
        return indexes.length > 1;
      case 'addUniqueIndex':
        await collection.createIndex({ voucher: 1 }, { unique: true, sparse: true });
        return true;
      case 'addTtlIndex':
        await collection.createIndex({ closedAt: 1 }, { expireAfterSeconds: 60 });
        return true;
    }
  }
}
