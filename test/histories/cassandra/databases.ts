// The two keyspaces of one history, and the changes that are made to them.
import { randomUUID } from 'node:crypto';
import type { Gate } from '../app.js';
import type { Proof } from '../claims.js';
import type { Moment } from '../harms.js';
import type { Databases, Effect, Timing } from '../kind.js';
import { isCutover, type Outcome } from '../operator.js';
import { Application, FIRST_ROWS, wallTime } from './application.js';
import {
  hasCounters,
  hasElements,
  isList,
  rowsOf,
  type Table,
  tablesOf,
  valueColumnsOf,
  whereOf,
} from './contents.js';
import { alteration, damage } from './disturbances.js';
import { curesFor, type Result } from './harms.js';
import {
  ADDITIONS,
  type Change,
  DELETES,
  LONG_LIVED,
  type Meanwhile,
  type Setting,
  type TableChange,
  type TableName,
} from './history.js';
import { CassandraOracle, type Side } from './oracle.js';
import { RingServer, type Server } from './servers.js';
import { createTable, createType, DAY, TABLE_NAME } from './statements.js';
import { differenceOf, differsInLoneStatics, Notes, showsTtls } from './witness.js';

/** The manual: a cutover does not delete more than this, and half of a table, unasked. */
const HARMLESS_DELETES = 100;
/** Far below the 3,000 rows of a sample, so that a sample misses none. */
const LARGE_ROWS = 130;
const BUSY_WRITES = [...ADDITIONS, ...LONG_LIVED, ...DELETES].filter((how) => how !== 'truncate');
const GATES: Partial<Record<Meanwhile['at'], Omit<Gate, 'call'>>> = {
  compare: { activity: 'scanTarget' },
  lastSum: { activity: 'sweepRange', pass: '-after' },
};

type Made = Result & Pick<Effect, 'refuses'> & { statements: string[] };

export class CassandraDatabases implements Databases<Change> {
  readonly oracle: CassandraOracle;
  readonly #source: Side;
  readonly #target: Side;
  readonly #application: Application;
  /** Of each table that the job selects. */
  readonly #notes = new Map<string, Notes>();
  /** By table, all that has made the source's what it is. */
  readonly #logs: Record<string, string[]> = {};
  /** Whether the app was killed or paused in the midst of its work. */
  #interrupted = false;

  constructor(
    readonly cluster: Server,
    target: Server,
    private readonly setting: Setting,
  ) {
    const keyspace = `history_${randomUUID().slice(0, 8)}`;
    this.#source = { server: cluster, keyspace };
    this.#target = { server: target, keyspace: `${keyspace}_copy` };
    this.#application = new Application(setting.clock);
    this.oracle = new CassandraOracle(this.#source, this.#target, setting, this.#notes, this.#application);
  }

  get job() {
    const { tables, wildcard, preserve, replace } = this.setting;
    const datasets = (wildcard ? ['*'] : tables).map((name) => ({
      from: `${this.#source.keyspace}.${name}`,
      to: `${this.#target.keyspace}.${name}`,
      ranges: 2,
      preserve,
    }));
    return { datasets, onConflict: replace ? 'replace' : 'reject' };
  }

  async fill() {
    const { server, keyspace } = this.#source;
    const { tables, large } = this.setting;
    await server.onAllNodes(
      `CREATE KEYSPACE ${keyspace} WITH replication = ${server.replication}`,
      ...(tables.includes('nested') ? [createType(keyspace)] : []),
    );
    for (const name of tables)
      await this.#create(name, name, large && name === tables[0] ? LARGE_ROWS : FIRST_ROWS);
    return { source: server.uri, target: this.#target.server.uri };
  }

  async drop() {
    for (const { server, keyspace } of [this.#source, this.#target])
      await server.onAllNodes(`DROP KEYSPACE IF EXISTS ${keyspace}`);
  }

  busyWrite(nth: number): Change {
    return { do: 'write', in: nth, how: BUSY_WRITES[nth % BUSY_WRITES.length], nth: nth * 7 };
  }

  gateAt({ at, call, race }: Meanwhile): Gate {
    this.#interrupted ||= race === 'kill' || race === 'pause';
    for (const notes of this.#notes.values()) notes.lateWrite = undefined;
    return { activity: at, ...GATES[at], call };
  }

  async undergo(change: Change, moment: Moment, inCutover?: Timing): Promise<Effect> {
    let made: Made | undefined = { statements: [] };
    if ('in' in change) made = await this.#changeTable(change, moment, inCutover);
    else if (change.do !== 'addTable') await this.cluster.undergo(change);
    else await this.#create(`added${this.#application.nextNumber()}`, 'plain', FIRST_ROWS);
    return made ? { ...made, cures: curesFor(change, made, moment, this.setting) } : {};
  }

  async maySkip(what: string, { check, dataset }: Proof['checks'][number]) {
    // A rehearsal leaves the rows to the cutover.
    if (what === 'cutover --check') return ['records', 'lifetimes', 'count'].includes(check);
    const found = await this.#find(dataset);
    if (!found) return false;
    const { table, notes } = found;
    // On a ring, rows that the copy never read may also be a sign of replicas that disagree.
    if (check === 'source') return this.cluster instanceof RingServer && notes.changedSinceCopy;
    if (check === 'count' || check === 'quiet') return notes.fades || notes.mayHaveSlipped;
    if (check !== 'lifetimes') return false;
    const { preserve, verify, clock, replace } = this.setting;
    const columns = valueColumnsOf(table);
    // The manual: a list keeps the time of an item that has expired, and goes higher if it is sent again.
    const mayRepeat = this.#interrupted || replace || this.cluster instanceof RingServer;
    const mayGoHigher = mayRepeat && clock !== 'sequence' && clock !== 'milliseconds';
    if (columns.some(isList) && (notes.fades || mayGoHigher)) return true;
    const hides = notes.hidesLifetimes || (!this.cluster.tellsElements && columns.some(hasElements));
    return hides || notes.mayBeRetimed || !preserve || (verify !== 'full' && !isCutover(what));
  }

  async mayAlarm(what: string, { report }: Outcome) {
    const proof = isCutover(what) ? report?.sync?.proof : report?.proof;
    const failed = proof?.checks.filter(({ result }) => result === 'failed') ?? [];
    const excuses = await Promise.all(failed.map((entry) => this.#mayFail(what, entry)));
    return failed.length > 0 && excuses.every(Boolean);
  }

  async #mayFail(what: string, { check, dataset }: Proof['checks'][number]) {
    const found = await this.#find(dataset);
    if (!found || !['records', 'count', 'quiet'].includes(check)) return false;
    const { name, table, notes } = found;
    if (notes.mayHaveSlipped) return true;
    // What has lost its TTL on the way stays in the target.
    if (!what.startsWith('cutover')) return notes.fadesUntold || (notes.fades && !this.setting.preserve);
    const [rows, copied] = await this.#bothSides(name);
    const steady = rows.filter(({ p }) => p >= 0);
    if (notes.fadesUntold && !showsTtls(table, steady)) return true;
    const extra = copied.filter((row) => !rows.some((our) => whereOf(our) === whereOf(row))).length;
    return check !== 'quiet' && what !== 'cutover --force' && extra > HARMLESS_DELETES;
  }

  async #find(dataset = '') {
    const [, name] = dataset.split('.');
    const notes = this.#notes.get(name);
    return notes && { name, notes, table: await this.#sourceTable(name) };
  }

  async #sourceTable(name: string) {
    return (await tablesOf(this.cluster, this.#source.keyspace))[name]!;
  }

  #bothSides(name: string) {
    const read = async ({ server, keyspace }: Side) => {
      const table = (await tablesOf(server, keyspace))[name];
      return table ? rowsOf(server, table) : [];
    };
    return Promise.all([read(this.#source), read(this.#target)]);
  }

  async #run({ server, keyspace }: Side, name: string, statements: string[]) {
    for (const statement of statements) {
      const cql = statement.replaceAll(TABLE_NAME, `${keyspace}.${name}`);
      await (/^(CREATE|ALTER|DROP|TRUNCATE)/.test(cql) ? server.onAllNodes(cql) : server.query(cql));
    }
  }

  async #runInSource(name: string, statements: string[]) {
    (this.#logs[name] ??= []).push(...statements.filter((each) => each.includes(TABLE_NAME)));
    await this.#run(this.#source, name, statements);
  }

  async #create(name: string, like: TableName, count: number) {
    const { ttl, tables, wildcard } = this.setting;
    await this.#runInSource(name, [createTable(like, ttl === 'default' ? DAY : 0)]);
    const [table, notes] = [await this.#sourceTable(name), new Notes()];
    await this.#runInSource(name, this.#application.fill(table, notes, count, ttl === 'rows' ? DAY : 0));
    notes.see(table, await rowsOf(this.cluster, table));
    if (wildcard || tables.some((each) => each === name)) this.#notes.set(name, notes);
  }

  /** Nothing if there was nothing to change. */
  async #changeTable(change: TableChange, moment: Moment, inCutover?: Timing): Promise<Made | undefined> {
    const { tables } = this.setting;
    const name = tables[change.in % tables.length];
    const [table, notes] = [await this.#sourceTable(name), this.#notes.get(name)!];
    const anew = [`DROP TABLE ${TABLE_NAME}`, ...this.#logs[name]];
    notes.changedSinceCopy ||= moment !== 'before';
    const isRepaired = moment !== 'before' && moment !== 'following';
    const mayNeedTwo = isRepaired && table.columns.some(({ kind }) => kind === 'static');
    const made = async (statements: string[], more: Partial<Made> = {}) =>
      statements.length === 0
        ? undefined
        : {
            counters: hasCounters(table),
            needsTwoRepairs: mayNeedTwo && differsInLoneStatics(...(await this.#bothSides(name))),
            keysOnly: valueColumnsOf(table).length === 0,
            statements: statements.map((each) => each.replaceAll(TABLE_NAME, name)),
            ...more,
          };
    switch (change.do) {
      case 'write': {
        const before = await rowsOf(this.cluster, table);
        const statements = this.#application.write(table, before, notes, change.how, change.nth);
        await this.#runInSource(name, statements);
        const after = await rowsOf(this.cluster, table);
        const difference = differenceOf(table, before, after);
        notes.see(table, after);
        // A fading cell may be gone before it is seen.
        notes.fades ||= change.how.startsWith('fading') && !hasCounters(table);
        notes.mayBeRetimed ||= difference.removesFromList;
        if (!inCutover || inCutover === 'early') return made(statements, { difference });
        const untold = difference.onlyUntoldLeft && (notes.fades || showsTtls(table, before));
        const must = inCutover === 'late' && difference.any;
        notes.mayHaveSlipped ||= untold;
        if (must) notes.lateWrite = untold ? 'untold' : 'told';
        return made(statements, { difference, refuses: must ? 'must' : 'may' });
      }
      case 'alter': {
        const statements = alteration(table, change.how, this.#application);
        await this.#runInSource(name, statements);
        return made(statements);
      }
      case 'remakeSource':
        await this.#run(this.#source, name, anew);
        return made(anew.slice(0, 2));
      case 'damageTarget':
        return made(await this.#damage(name, change, anew));
    }
  }

  async #damage(name: string, change: Extract<Change, { do: 'damageTarget' }>, anew: string[]) {
    const { server, keyspace } = this.#target;
    const { clock, preserve } = this.setting;
    const copy: Table | undefined = (await tablesOf(server, keyspace))[name];
    if (!copy) return [];
    const byWall = change.clock === 'wall' || !preserve;
    const time = byWall ? wallTime() : this.#application.nextTime();
    const { statements, partition } = damage(copy, await rowsOf(server, copy), change, {
      time,
      number: this.#application.nextNumber(),
      anew,
    });
    await this.#run(this.#target, name, statements);
    const notes = this.#notes.get(name)!;
    const isAhead = byWall && clock !== 'wall' && clock !== 'future';
    notes.mayBeRetimed ||= partition !== undefined || (isAhead && change.how === 'addRow');
    if (partition !== undefined && isAhead) notes.overtaken.add(partition);
    return statements.slice(0, 2);
  }
}
