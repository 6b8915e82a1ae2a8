import { BSON } from 'mongodb';
import type { Fix } from '../database/comparing.js';
import { PRESENT, type Verdict, type Writer, type WriteResult, WRITTEN } from '../database/database.js';
import { PATIENCE_MS } from '../database/retry.js';
import { Fault } from '../database/fault.js';
import { sleep } from '../util/async.js';
import { Semaphore } from '../util/semaphore.js';
import { isRefused } from './faults.js';
import { insert } from './insert.js';
import type { Measurements } from './measurements.js';
import { cursorCommand, find } from './query.js';
import {
  allOf,
  BsonType,
  fieldOf,
  fieldsOf,
  raw,
  type RawField,
  rawObject,
  type RawValue,
} from './raw-bson.js';
import { type RawDocument, rawDocument } from './raw-document.js';
import type { Timeline } from './timeline.js';
import { NOT_TOLD_APART, NOT_UNIQUE, verdictOf } from './verdicts.js';
import type { View } from './view.js';
import { ensureTakesInserts, writeCommand } from './write-command.js';

const POLL_MS = 50;

/** This user's inserts into the collection that the server is working on. None where it will not tell. */
async function runningInserts({ server, collection }: View): Promise<unknown[]> {
  const pipeline = [
    { $currentOp: { localOps: true } },
    { $match: { 'command.insert': collection.name } },
    { $project: { opid: 1 } },
  ];
  try {
    const admin = { database: 'admin', name: '$cmd.aggregate' };
    const operations = await cursorCommand(server, admin, { aggregate: 1, pipeline, cursor: {} });
    return operations.map(({ bytes }): unknown => BSON.deserialize(bytes).opid);
  } catch (error) {
    if (isRefused(error)) return [];
    throw error;
  }
}

/** A server goes on with an insert whose client has gone, and a look at the collection would not show it yet. */
async function outwaitInserts(target: View): Promise<void> {
  const began = Date.now();
  for (let earlier = await runningInserts(target); earlier.length > 0;) {
    if (Date.now() - began > PATIENCE_MS)
      throw new Fault(
        'unavailable',
        'target',
        'target: an earlier insert into the time series has not ended.',
      );
    await sleep(POLL_MS);
    const running = await runningInserts(target);
    earlier = earlier.filter((id) => running.includes(id));
  }
}

/** A time series refuses no duplicate, so each write looks first at what is there, and one write follows another. */
export class SeriesWriter implements Writer<RawDocument> {
  readonly maxBatch = { records: 4000, bytes: 4 * 1024 * 1024 };
  readonly #turn = new Semaphore(1);
  /** An insert may be under way: one that lost its answer, or one of a process that has died. */
  #inDoubt = true;

  constructor(
    private readonly target: Timeline,
    private readonly measurements: Measurements,
  ) {}

  write(records: RawDocument[]): Promise<WriteResult> {
    return this.#turn.use(async () => {
      if (this.#inDoubt) await outwaitInserts(this.target.view);
      this.#inDoubt = true;
      const verdicts = await this.#add(records.filter(({ unfit }) => !unfit));
      this.#inDoubt = [...verdicts.values()].some(({ kind }) => kind === 'unknown');
      return { verdicts: records.map((record) => record.unfit ?? verdicts.get(record) ?? PRESENT) };
    });
  }

  /** Deletes one measurement for each record whose key is still there. */
  delete(records: RawDocument[]): Promise<Verdict[]> {
    return this.#turn.use(async () => {
      const { records: held } = await this.target.lookUp(
        records.map((record) => this.measurements.markOf(record).key),
      );
      const verdicts: Verdict[] = [];
      for (const record of held) verdicts.push(record ? await this.#deleteOne(record) : WRITTEN);
      return verdicts;
    });
  }

  /** The nth of identical measurements is there once the target has n of them, in whatever order they are sent. */
  async #add(records: RawDocument[]): Promise<Map<RawDocument, Verdict>> {
    const markOf = this.measurements.markOf.bind(this.measurements);
    const held = await this.target.around(records.map((record) => markOf(record).key));
    const copies = new Map([...held.values()].map((record) => [markOf(record).content, markOf(record).copy]));
    const lacking: RawDocument[] = [];
    for (const record of records.toSorted((a, b) => markOf(a).copy - markOf(b).copy)) {
      const { content, copy } = markOf(record);
      for (let count = copies.get(content) ?? 0; count < copy; copies.set(content, ++count))
        lacking.push(record);
    }
    // A lone record may be sent again to learn whether the target takes writes, which a read does not show.
    if (records.length === 1 && lacking.length === 0) await ensureTakesInserts(this.target.view);
    const answers = await insert(this.target.view, lacking, {});
    const failures = new Map<string, Verdict>();
    for (const [index, record] of lacking.entries())
      if (answers[index] !== WRITTEN) failures.set(markOf(record).content, answers[index] ?? NOT_UNIQUE);
    return new Map(lacking.map((record) => [record, failures.get(markOf(record).content) ?? WRITTEN]));
  }

  async #deleteOne(record: RawDocument): Promise<Verdict> {
    const q = await this.#queryFor(record);
    if (!q) return NOT_TOLD_APART;
    const statement = rawDocument(rawObject({ q, limit: raw(1) }).bytes);
    const error = (await writeCommand(this.target.view, 'delete', [statement], {})).errors.get(0);
    return error ? verdictOf(error.code, error.errmsg, undefined) : WRITTEN;
  }

  /** Matches it, and no measurement that differs. A delete cannot compare whole ones, so the query is tried first. */
  async #queryFor(record: RawDocument): Promise<RawValue | undefined> {
    const {
      measurements,
      target: { view },
    } = this;
    const queryable = ({ bytes }: RawDocument): RawField[] =>
      fieldsOf(bytes).filter(({ name }) => !/^\$|\.|^$/.test(name.toString()));
    const othersMatching = async (filter: RawValue): Promise<RawDocument[]> =>
      (await find(view.server, view.collection, { filter })).filter(
        (other) => measurements.markOf(other).content !== measurements.markOf(record).content,
      );
    const having = queryable(record).map((field) => {
      const $type = raw(field.type === BsonType.minKey ? -1 : field.type);
      return rawObject({ [field.name.toString()]: rawObject({ $eq: field, $type }) });
    });
    const further = (await othersMatching(allOf(...having)))
      .flatMap(queryable)
      .filter(({ name }) => !fieldOf(record.bytes, name));
    const absent = [...new Set(further.map(({ name }) => name.toString()))].map((name) =>
      raw({ [name]: { $exists: false } }),
    );
    const query = allOf(...having, ...absent);
    return (await othersMatching(query)).length === 0 ? query : undefined;
  }
}

/** Measurements with one key are the same, so a fix only ever adds or deletes one. */
export function seriesFixer(writer: SeriesWriter): Writer<Fix<RawDocument>> {
  return {
    maxBatch: { records: 1000, bytes: 1536 * 1024 },
    async write(fixes) {
      const extra = fixes.flatMap(({ source, target }) => (source ? [] : (target ?? [])));
      const deleted = await writer.delete(extra);
      const { verdicts: added } = await writer.write(fixes.flatMap(({ source }) => source ?? []));
      return { verdicts: fixes.map(({ source }) => (source ? added : deleted).shift() ?? WRITTEN) };
    },
  };
}
