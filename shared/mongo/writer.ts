import { PRESENT, type Verdict, type Writer, type WriteResult, WRITTEN } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { Code } from './faults.js';
import { idOf } from './keys.js';
import { findByIds, withKey } from './lookup.js';
import { asObject, BsonType, rawObject } from './raw-bson.js';
import { sameDocument } from './same-document.js';
import type { Bill } from './server.js';
import { type RawDocument, rawDocument } from './raw-document.js';
import { CONFLICT, ID_TAKEN, noShardKey, NOT_UNIQUE, verdictOf } from './verdicts.js';
import type { View } from './view.js';
import { UNACCOUNTED, writeCommand } from './write-command.js';

const BATCH = { records: 4000, bytes: 4 * 1024 * 1024 };
/** A document that may be too large travels alone. */
const COSMOS_BATCH = { records: 1000, bytes: 1536 * 1024 };

/** A document in a batch, until it has its verdict. */
interface Item {
  document: RawDocument;
  verdict: Verdict | undefined;
}

/** Inserts, and reads back what is refused as a duplicate: Cosmos DB's error names neither the index nor the key. */
export class DocumentWriter implements Writer<RawDocument> {
  readonly maxBatch: { records: number; bytes: number };
  readonly partitionOf: ((document: RawDocument) => string) | undefined;

  constructor(
    private readonly source: View,
    private readonly target: View,
    private readonly replaces: boolean,
  ) {
    const { keys, server } = target;
    const records = Math.min(BATCH.records, Number(server.hello.maxWriteBatchSize ?? COSMOS_BATCH.records));
    this.maxBatch = server.cosmos ? COSMOS_BATCH : { ...BATCH, records };
    if (keys.compound)
      this.partitionOf = ({ bytes }) => keys.shardValueOf(bytes)?.bytes.toString('latin1') ?? '';
  }

  async write(documents: RawDocument[]): Promise<WriteResult> {
    const bill: Bill = {};
    const items = documents.map((document): Item => ({ document, verdict: this.#refusal(document) }));
    const open = (): Item[] => items.filter(({ verdict }) => verdict === undefined);
    await this.#insert(
      open().filter(({ document }) => !document.duplicate),
      bill,
    );
    try {
      await this.#replace(await this.#readBack(open(), bill), bill);
    } catch (error) {
      if (!(error instanceof Fault) || !error.passing) throw error;
      const { kind, retryAfterMs, message: reason } = error;
      for (const item of open())
        item.verdict = kind === 'throttled' ? { kind, retryAfterMs } : { kind: 'unknown', reason };
    }
    // One that has landed is sent again to learn whether the target takes writes, which a read would not show.
    for (const { document, verdict } of items)
      if (verdict === PRESENT || verdict === WRITTEN) document.duplicate = false;
    return { verdicts: items.map(({ verdict }) => verdict ?? UNACCOUNTED), ...bill };
  }

  #refusal(document: RawDocument): Verdict | undefined {
    if (document.unfit) return document.unfit;
    const { keys } = this.target;
    if (!keys.compound || keys.shardKey === undefined) return undefined;
    const type = keys.shardValueOf(document.bytes)?.type;
    return type === undefined || type === BsonType.array
      ? noShardKey(keys.shardKey, type !== undefined)
      : undefined;
  }

  /** Leaves the duplicates without a verdict. */
  async #insert(items: Item[], bill: Bill): Promise<void> {
    if (items.length === 0) return;
    const statements = items.map(({ document }) => document);
    const { n, errors } = await writeCommand(this.target, 'insert', statements, bill);
    const unlisted = n + errors.size === items.length ? WRITTEN : UNACCOUNTED;
    for (const [index, item] of items.entries()) {
      const error = errors.get(index);
      if (error?.code === Code.duplicateKey) item.document.duplicate = true;
      else item.verdict = error ? verdictOf(error.code, error.errmsg, item.document) : unlisted;
    }
  }

  /** Judges duplicates by what the target holds, and returns those that are to replace it. */
  async #readBack(items: Item[], bill: Bill): Promise<Item[]> {
    const ids = items.map(({ document }) => idOf(document.bytes));
    let held = await findByIds(this.target, ids, bill);
    // Finding nothing makes a reject, and Cosmos DB may cut a result short or lag a moment behind a write.
    if (held.some((found) => found.length === 0)) {
      const again = await findByIds(this.target, ids, bill);
      held = held.map((found, index) => (found.length > 0 ? found : (again[index] ?? [])));
    }
    for (const [index, item] of items.entries()) {
      const { bytes } = item.document;
      const found = held[index] ?? [];
      if (found.some((other) => sameDocument(bytes, other.bytes))) item.verdict = PRESENT;
      else if (found.length === 0) item.verdict = NOT_UNIQUE;
      else if (!withKey(this.target, found, this.target.keys.keyDocument(bytes))) item.verdict = ID_TAKEN;
      else if (!this.replaces) item.verdict = CONFLICT;
    }
    return items.filter(({ verdict }) => verdict === undefined);
  }

  async #replace(conflicts: Item[], bill: Bill): Promise<void> {
    if (this.source.idsRepeat) {
      // What is in the way may be this migration's own copy of another document with that `_id`.
      const twins = await findByIds(
        this.source,
        conflicts.map(({ document }) => idOf(document.bytes)),
        {},
      );
      for (const [index, item] of conflicts.entries()) {
        const others = twins[index]?.filter(({ bytes }) => !bytes.equals(item.document.bytes)) ?? [];
        if (withKey(this.target, others, this.target.keys.keyDocument(item.document.bytes)))
          item.verdict = ID_TAKEN;
      }
    }
    const items = conflicts.filter(({ verdict }) => verdict === undefined);
    if (items.length === 0) return;
    const statements = items.map(({ document: { bytes } }) =>
      rawDocument(rawObject({ q: this.target.keys.queryFor(bytes), u: asObject(bytes) }).bytes),
    );
    const { n, errors } = await writeCommand(this.target, 'update', statements, bill);
    const unlisted = n + errors.size === items.length ? WRITTEN : UNACCOUNTED;
    for (const [index, item] of items.entries()) {
      const error = errors.get(index);
      item.verdict = error ? verdictOf(error.code, error.errmsg, item.document) : unlisted;
      // One that matched nothing has been deleted meanwhile, and must be inserted after all.
      if (item.verdict === UNACCOUNTED) item.document.duplicate = false;
    }
  }
}
