// Reads both sides in raw CQL, and says which claims of a proof are untrue.
import {
  type Claim,
  type Dispute,
  Disputes,
  type Identities,
  lacking,
  type Proof,
  verdictDisputes,
} from '../claims.js';
import { CHECKS } from '../history.js';
import type { Oracle } from '../kind.js';
import type { Application } from './application.js';
import {
  hidesItsLife,
  isFading,
  isList,
  type Row,
  rowsOf,
  type Table,
  tablesOf,
  whereOf,
  withoutFading,
} from './contents.js';
import type { Setting } from './history.js';
import { NEXT_WRITES } from './next-writes.js';
import type { Server } from './servers.js';
import { TABLE_NAME } from './statements.js';
import { isUntold, type Notes } from './witness.js';

/** The manual's 15 s, and a second for each side's rounding. */
const EXPIRY_TOLERANCE_MS = 17_000;
/** The manual: a list that is written again comes up to 0.1 s late, if its time can be the wall clock's. */
const LIST_OFFSET = { micros: 100_000, above: 1e15 };
const MOST_NAMED = 3;

export interface Side {
  server: Server;
  keyspace: string;
}

const some = (truths: string[]) => truths.slice(0, MOST_NAMED).join(' ');
const textOf = (row?: Row) =>
  row
    ? `{${row.cells.map(({ column, path, value }) => `${column.name}${path ? `[${path}]` : ''}: ${JSON.stringify(value)}`).join(', ')}}`
    : 'no row';

/** Each key with its row on either side. */
function paired(ours: Row[], theirs: Row[]) {
  const [a, b] = [ours, theirs].map((rows) => new Map(withoutFading(rows).map((row) => [whereOf(row), row])));
  return [...new Set([...a.keys(), ...b.keys()])].map((key) => ({ key, our: a.get(key), their: b.get(key) }));
}

function valueDifferences(ours: Row[], theirs: Row[]) {
  return paired(ours, theirs)
    .filter(({ our, their }) => textOf(our) !== textOf(their))
    .map(({ key, our, their }) => `At ${key} the source has ${textOf(our)}, the target ${textOf(their)}.`);
}

/** Of the cells that both sides have and tell of. A list that has had a fading item may bear that item's time. */
function stampDifferences(ours: Row[], theirs: Row[], { fades }: Notes) {
  const [expiries, times]: string[][] = [[], []];
  for (const { key, our, their } of paired(ours, theirs)) {
    if (!our || !their || textOf(our) !== textOf(their)) continue;
    for (const [index, { column, time, expiresAt = 0 }] of our.cells.entries()) {
      const copy = their.cells[index];
      if (time === undefined) continue;
      if (Math.abs(expiresAt - copy.expiresAt!) > EXPIRY_TOLERANCE_MS)
        expiries.push(`At ${key}, ${column.name} expires at ${copy.expiresAt}, not ${expiresAt}.`);
      const newest = Math.max(
        ...our.cells.filter((cell) => cell.column === column).map((cell) => cell.time!),
      );
      const offset = fades ? Infinity : newest > LIST_OFFSET.above ? LIST_OFFSET.micros : 0;
      if (copy.time! < time || copy.time! > (isList(column) ? newest + offset : time))
        times.push(`At ${key}, ${column.name} was written at ${copy.time}, not ${time}.`);
    }
  }
  return { expiries, times };
}

/** No proof can have shown these. */
function hiddenLifetimes(table: Table, rows: Row[]) {
  return rows
    .filter((row) => row.p >= 0 && (hidesItsLife(table, row) || row.cells.some(isUntold)))
    .map((row) => `CQL does not tell how long all of ${whereOf(row)} lives.`);
}

function outliving(theirs: Row[]) {
  const soon = Date.now() + 2 * EXPIRY_TOLERANCE_MS;
  return theirs
    .filter(({ cells }) => cells.some((cell) => isFading(cell) && cell.expiresAt! > soon))
    .map((row) => `At ${whereOf(row)} the target keeps what had seconds to live.`);
}

function schemaDifferences(ours: Table, theirs: Table | undefined, { of }: Claim) {
  const partsOf = ({ columns, fields, defaultTtl, indexed }: Table) => [
    ...columns.map((column) => `the column ${Object.values(column).join(' ')}`),
    ...fields.map((field) => `the field ${field}`),
    `a default TTL of ${defaultTtl}`,
    ...(of === 'rehearsal' ? [] : indexed.map((column) => `an index on ${column}`)),
  ];
  return lacking(partsOf(ours), theirs ? partsOf(theirs) : []).map((part) => `The target lacks ${part}.`);
}

export class CassandraOracle implements Oracle {
  constructor(
    private readonly source: Side,
    private readonly target: Side,
    private readonly setting: Setting,
    /** Of each table that the job selects. */
    private readonly notes: Map<string, Notes>,
    private readonly application: Application,
  ) {}

  async identities(): Promise<Identities> {
    const [source, target] = (await this.#tables()).map((tables) =>
      Object.fromEntries(Object.entries(tables).map(([name, table]) => [name, table?.id])),
    );
    return { source, target };
  }

  async disputes(claim: Claim): Promise<Dispute[]> {
    const { proof, datasets, began, of, wroteMeanwhile } = claim;
    const disputes = new Disputes(proof);
    const [inSource, inTarget] = await this.#tables();
    for (const [name, notes] of this.notes) {
      const [table, copy] = [inSource[name]!, inTarget[name]];
      const dataset = table.name;
      const [ours, theirs] = await this.#rows(table, copy);
      if (!datasets.includes(dataset)) {
        disputes.add('scope', undefined, ours.length > 0 && `${dataset} holds data and was not copied.`);
        continue;
      }
      disputes.add('source', dataset, table.id !== began.source[name] && 'It was made anew.');
      disputes.add(
        'target',
        dataset,
        (!copy || copy.id !== began.target[name]) && 'It was dropped or made anew.',
      );
      disputes.add('schema', dataset, some(schemaDifferences(table, copy, claim)));
      if (of === 'cutover' && wroteMeanwhile && notes.lateWrite) {
        const truth = 'It took a write during the cutover.';
        disputes[notes.lateWrite === 'told' ? 'insist' : 'add']('quiet', dataset, truth);
      }
      // The other checks speak of the time before such a write.
      const hasSlipped = of === 'cutover' && notes.mayHaveSlipped && !disputes.vouchesFor('quiet', dataset);
      if (hasSlipped || (of === 'rehearsal' && wroteMeanwhile)) continue;

      const [here, there] = [ours, theirs].map((rows) => withoutFading(rows).length);
      // Fading rows that are counted may make up for others.
      const mayCancel = notes.fades && !disputes.vouchesFor('records', dataset);
      disputes.add(
        'count',
        dataset,
        here !== there && !mayCancel && `The source has ${here}, the target ${there}.`,
      );
      disputes.add('records', dataset, some(valueDifferences(ours, theirs)));
      const { expiries, times } = stampDifferences(ours, theirs, notes);
      disputes.add(
        'lifetimes',
        dataset,
        some([...expiries, ...times, ...hiddenLifetimes(table, ours), ...outliving(theirs)]),
      );
      // What CQL does tell is compared with the records, even where `lifetimes` is left open for the rest.
      if (this.setting.preserve)
        disputes.add('records', dataset, some([...expiries, ...(notes.mayBeRetimed ? [] : times)]));
    }
    return [...verdictDisputes(claim, CHECKS), ...disputes.found];
  }

  /** Tombstones and row markers cannot be read. They show in what the application's next writes do. */
  async disputesOfNextWrites(proof: Proof): Promise<Dispute[]> {
    const disputes = new Disputes(proof);
    const [inSource, inTarget] = await this.#tables();
    const times = NEXT_WRITES.map(() => this.application.nextTime());
    for (const [name, notes] of this.notes) {
      const [table, copy] = [inSource[name]!, inTarget[name]];
      if (!copy || notes.mayHaveSlipped || !disputes.vouchesFor('lifetimes', table.name)) continue;
      let [ours] = await this.#rows(table, copy);
      for (const [round, statementsOf] of NEXT_WRITES.entries()) {
        const statements = statementsOf({
          table,
          rows: ours,
          notes,
          time: times[round],
          number: this.application.nextNumber(),
        });
        for (const statement of statements) {
          await Promise.all([
            this.source.server.query(statement.replace(TABLE_NAME, table.name)),
            this.target.server.query(statement.replace(TABLE_NAME, copy.name)),
          ]);
        }
        const [after, theirs] = await this.#rows(table, copy);
        const truth = some(valueDifferences(after, theirs));
        disputes.insist(
          'lifetimes',
          table.name,
          truth && `After round ${round + 1} of the same writes, at ${times[round]}: ${truth}`,
        );
        if (truth) break;
        ours = after;
      }
    }
    return disputes.found;
  }

  #tables() {
    return Promise.all([this.source, this.target].map(({ server, keyspace }) => tablesOf(server, keyspace)));
  }

  #rows(table: Table, copy: Table | undefined) {
    return Promise.all([rowsOf(this.source.server, table), copy ? rowsOf(this.target.server, copy) : []]);
  }
}
