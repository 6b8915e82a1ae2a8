import { PRESENT, type Verdict, type Writer, type WriteResult, WRITTEN } from '../database/database.js';
import { insert } from './insert.js';
import { identity, idOf } from './keys.js';
import { findByIds, findRivals, withKey } from './lookup.js';
import { Overwriter, type Replacement } from './overwriter.js';
import { BsonType, type RawValue } from './raw-bson.js';
import { sameDocument } from './same-document.js';
import type { Bill } from './server.js';
import type { RawDocument } from './raw-document.js';
import { takesAnIdTwice } from './sharding.js';
import { CONFLICT, ID_TAKEN, noShardKey, NOT_UNIQUE, verdictOfPassing } from './verdicts.js';
import type { View } from './view.js';
import { UNACCOUNTED } from './write-command.js';

const BATCH = { records: 4000, bytes: 4 * 1024 * 1024 };
/** A document that may be too large travels alone. */
const COSMOS_BATCH = { records: 1000, bytes: 1536 * 1024 };

/** A document in a batch, until it has its verdict. */
interface Item {
  document: RawDocument;
  verdict?: Verdict;
  /** The target's document that is in its way. */
  old?: RawDocument;
}

type Conflict = Item & Replacement;

function isConflict(item: Item): item is Conflict {
  return item.verdict === undefined && item.old !== undefined;
}

function idsOf(items: readonly Item[]): RawValue[] {
  return items.map(({ document }) => idOf(document.bytes));
}

/** Inserts, and reads back what is refused as a duplicate: Cosmos DB's error names neither the index nor the key. */
export class DocumentWriter implements Writer<RawDocument> {
  readonly maxBatch: { records: number; bytes: number };
  readonly partitionOf: ((document: RawDocument) => string) | undefined;
  readonly #overwriter: Overwriter;
  #takesAnIdTwice: boolean | undefined;

  constructor(
    private readonly source: View,
    private readonly target: View,
    private readonly replaces: boolean,
  ) {
    const { keys, server } = target;
    const records = Math.min(BATCH.records, Number(server.hello.maxWriteBatchSize ?? COSMOS_BATCH.records));
    this.maxBatch = server.cosmos ? COSMOS_BATCH : { ...BATCH, records };
    this.#overwriter = new Overwriter(target, false);
    if (keys.compound)
      this.partitionOf = ({ bytes }) => keys.shardValueOf(bytes)?.bytes.toString('latin1') ?? '';
  }

  async write(documents: RawDocument[]): Promise<WriteResult> {
    const bill: Bill = {};
    const items = documents.map((document): Item => ({ document, verdict: this.#refusal(document) }));
    const open = (): Item[] => items.filter(({ verdict }) => verdict === undefined);
    const fresh = open().filter(({ document }) => !document.duplicate);
    await this.#insert(await this.#unrivalled(fresh, bill), bill);
    try {
      await this.#readBack(open(), bill);
      await this.#spareTwins(items.filter(isConflict));
      await this.#resolve(items.filter(isConflict), bill);
    } catch (error) {
      const verdict = verdictOfPassing(error);
      for (const item of open()) item.verdict = verdict;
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

  /** Where the target would not refuse a second document with an `_id`, it is asked for the first beforehand. */
  async #unrivalled(items: Item[], bill: Bill): Promise<Item[]> {
    if (!(this.#takesAnIdTwice ??= await takesAnIdTwice(this.target))) return items;
    const held = await findRivals(this.target, idsOf(items), bill, false);
    const rivalled = items.flatMap(({ document }, index): Conflict[] => {
      const [old, ...more] = held[index] ?? [];
      const differs = ({ bytes }: RawDocument): boolean => !sameDocument(bytes, document.bytes);
      return old && [old, ...more].every(differs) ? [{ document, old }] : [];
    });
    // The target may hold twins as the source does.
    await this.#spareTwins(rivalled);
    for (const { document, verdict } of rivalled) document.duplicate = verdict === undefined;
    return items.filter(({ document }) => !document.duplicate);
  }

  /** Leaves the duplicates without a verdict. */
  async #insert(items: Item[], bill: Bill): Promise<void> {
    const documents = items.map(({ document }) => document);
    const verdicts = await insert(this.target, documents, bill);
    for (const [index, item] of items.entries()) {
      item.verdict = verdicts[index];
      item.document.duplicate = item.verdict === undefined;
    }
  }

  /** Judges duplicates by what the target holds, or finds the document that is in their way. */
  async #readBack(duplicates: Item[], bill: Bill): Promise<void> {
    for (const item of duplicates) item.old = this.#overwriter.displacedBy(item.document);
    const items = duplicates.filter(({ old }) => !old);
    const ids = idsOf(items);
    let held = await findByIds(this.target, ids, bill);
    // Finding nothing makes a reject, and Cosmos DB may cut a result short or lag a moment behind a write.
    if (held.some((found) => found.length === 0)) {
      const again = await findRivals(this.target, ids, bill, true);
      held = held.map((found, index) => (found.length > 0 ? found : (again[index] ?? [])));
    }
    const { keys } = this.target;
    for (const [index, item] of items.entries()) {
      const { bytes } = item.document;
      const found = held[index] ?? [];
      const stray = found.find((other) => other.stray && !sameDocument(bytes, other.bytes));
      if (stray && this.replaces) item.old = stray;
      else if (found.some((other) => sameDocument(bytes, other.bytes))) item.verdict = PRESENT;
      else if (found.length === 0) item.verdict = NOT_UNIQUE;
      else item.old = keys.compound ? withKey(this.target, found, keys.keyDocument(bytes)) : found[0];
      if (!item.old) item.verdict ??= ID_TAKEN;
    }
  }

  /** What is in the way may be this migration's own copy of another document of the source. */
  async #spareTwins(conflicts: Conflict[]): Promise<void> {
    const respelt = ({ document, old }: Conflict): boolean =>
      identity(idOf(document.bytes)) !== identity(idOf(old.bytes));
    const doubtful = conflicts.filter((conflict) => this.source.idsRepeat || respelt(conflict));
    const ids = doubtful.map(({ old }) => idOf(old.bytes));
    const twins = await findByIds(this.source, ids, {});
    for (const [index, conflict] of doubtful.entries()) {
      const { document, old } = conflict;
      const found = twins[index] ?? [];
      // A lone document with this very `_id` is this one, even if it has changed since it was read.
      if (found.length < 2 && !respelt(conflict)) continue;
      const others = found.filter(({ bytes }) => !bytes.equals(document.bytes));
      if (withKey(this.target, others, this.target.keys.keyDocument(old.bytes))) conflict.verdict = ID_TAKEN;
    }
  }

  async #resolve(conflicts: Conflict[], bill: Bill): Promise<void> {
    if (this.replaces) await this.#overwriter.replace(conflicts, bill);
    else for (const conflict of conflicts) conflict.verdict = CONFLICT;
    // One that matched nothing has been deleted meanwhile, and must be inserted after all.
    for (const { document, verdict } of conflicts) if (!verdict) document.duplicate = false;
  }
}
