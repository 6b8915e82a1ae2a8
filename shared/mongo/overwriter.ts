import { type Verdict, WRITTEN } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { Code } from './faults.js';
import { insert } from './insert.js';
import { describeKey, idOf } from './keys.js';
import { findByIds } from './lookup.js';
import { allOf, asObject, BsonType, raw, rawArray, rawObject, type RawValue } from './raw-bson.js';
import { type RawDocument, rawDocument } from './raw-document.js';
import { sameDocument } from './same-document.js';
import type { Bill } from './server.js';
import { isMongos } from './sharding.js';
import { NOT_UNIQUE, verdictOf } from './verdicts.js';
import type { View } from './view.js';
import { UNACCOUNTED, writeCommand, type WriteReply } from './write-command.js';

/** A statement that quotes a larger document might not fit in a command. */
const MOST_QUOTED_BYTES = 4 * 1024 * 1024;
const MOST_COMMAND_BYTES = 16 * 1024 * 1024;
const NOT_PUT_BACK = "The target's earlier document was deleted to make room, and could not be put back.";

export interface Replacement {
  document: RawDocument;
  /** What the target was seen to hold in its place. */
  old: RawDocument;
  /** None where `old` has changed or gone since, and nothing was written. */
  verdict?: Verdict;
}

/**
 * Replaces and deletes documents of the target. An update cannot do all that an insert can: it takes no root field
 * `$price`, and changes neither a shard key nor the capitals of an `_id`. Such a document is deleted and inserted.
 */
export class Overwriter {
  /** By its successor, a document that may have been deleted already, so that a retry goes on from there. */
  readonly #displaced = new WeakMap<RawDocument, RawDocument>();

  /** `sparesChanged`: a document that has changed since it was seen is left alone, where the target can tell. */
  constructor(
    private readonly target: View,
    private readonly sparesChanged: boolean,
  ) {}

  displacedBy(document: RawDocument): RawDocument | undefined {
    return this.#displaced.get(document);
  }

  async delete(documents: readonly RawDocument[], bill: Bill): Promise<Verdict[]> {
    const { errors } = await this.#delete(documents, bill);
    return documents.map((_, index) => {
      const error = errors.get(index);
      return error ? verdictOf(error.code, error.errmsg, undefined) : WRITTEN;
    });
  }

  /** Sets the verdicts. */
  async replace(replacements: readonly Replacement[], bill: Bill): Promise<void> {
    const mustSwap = ({ document, old }: Replacement): boolean => old.stray || this.#displaced.has(document);
    const updates = replacements.filter((each) => !mustSwap(each));
    const swaps = [...replacements.filter(mustSwap), ...(await this.#update(updates, bill))];
    if (swaps.length === 0) return;
    for (const { document, old } of swaps) this.#displaced.set(document, old);
    await this.#insertInstead(await this.#makeRoom(swaps, bill), bill);
    for (const { document, verdict } of swaps)
      if (verdict?.kind !== 'unknown' && verdict?.kind !== 'throttled') this.#displaced.delete(document);
  }

  /** Returns those that an update cannot bring about. */
  async #update(updates: Replacement[], bill: Bill): Promise<Replacement[]> {
    const statements = updates.map(({ document, old }) =>
      rawObject({ q: this.#queryFor(old), u: asObject(document.bytes) }),
    );
    const { n, errors } = await this.#send('update', statements, bill);
    const allMatched = n + errors.size === updates.length;
    const swaps: Replacement[] = [];
    for (const [index, each] of updates.entries()) {
      const error = errors.get(index);
      const verdict = error && verdictOf(error.code, error.errmsg, each.document);
      // For a cause that has a name, such as a full partition, an insert would be refused as well.
      const unexplained = verdict?.kind === 'rejected' && verdict.code === 'refused';
      if (unexplained && error?.code !== Code.documentValidationFailure) swaps.push(each);
      else each.verdict = verdict ?? (allMatched ? WRITTEN : undefined);
    }
    if (allMatched || !this.target.server.router) return swaps;
    // A router sends an update to the shard of the new document, where the old one need not be.
    const unlisted = updates.filter((_, index) => !errors.has(index));
    const held = await this.#heldFor(unlisted, bill);
    for (const [index, each] of unlisted.entries()) {
      const holds = ({ bytes }: RawDocument): boolean =>
        held[index]?.some((other) => other.bytes.equals(bytes)) ?? false;
      if (holds(each.old)) swaps.push(each);
      else if (holds(each.document)) each.verdict = WRITTEN;
    }
    return swaps;
  }

  /** Deletes the old documents, and returns the replacements whose way is then clear. */
  async #makeRoom(swaps: Replacement[], bill: Bill): Promise<Replacement[]> {
    const olds = swaps.map(({ old }) => old);
    const { n, errors } = await this.#delete(olds, bill);
    const held = n + errors.size === swaps.length ? [] : await this.#heldFor(swaps, bill);
    return swaps.filter((each, index) => {
      const error = errors.get(index);
      if (error) each.verdict = verdictOf(error.code, error.errmsg, undefined);
      return !error && (held[index] ?? []).every(({ bytes }) => sameDocument(bytes, each.document.bytes));
    });
  }

  async #insertInstead(swaps: Replacement[], bill: Bill): Promise<void> {
    const documents = swaps.map(({ document }) => document);
    const verdicts = await insert(this.target, documents, bill).catch(async (error: unknown) => {
      throw error instanceof Fault && !error.passing ? await this.#abandon(swaps, error, bill) : error;
    });
    const held = verdicts.includes(undefined) ? await this.#heldFor(swaps, bill) : [];
    for (const [index, each] of swaps.entries()) {
      const present = held[index]?.some(({ bytes }) => sameDocument(bytes, each.document.bytes));
      const verdict = verdicts[index] ?? (present ? WRITTEN : NOT_UNIQUE);
      each.verdict = verdict.kind === 'rejected' ? await this.#putBack(each.old, verdict, bill) : verdict;
    }
  }

  async #putBack(old: RawDocument, refusal: Verdict & { kind: 'rejected' }, bill: Bill): Promise<Verdict> {
    const [verdict = NOT_UNIQUE] = await insert(this.target, [old], bill);
    if (verdict.kind === 'written') return refusal;
    return verdict.kind === 'rejected'
      ? { ...refusal, reason: `${refusal.reason} ${NOT_PUT_BACK}` }
      : verdict;
  }

  /** The target takes no inserts, so the error that ends the run must tell what is missing from it. */
  async #abandon(swaps: Replacement[], cause: Fault, bill: Bill): Promise<Fault> {
    const olds = swaps.map(({ old }) => old);
    const verdicts = await insert(this.target, olds, bill).catch(() => olds.map(() => UNACCOUNTED));
    const lost = olds.filter((_, index) => verdicts[index] !== WRITTEN);
    if (lost.length === 0) return cause;
    const keys = lost.slice(0, 5).map(({ bytes }) => describeKey(this.target.keys.keyOf(bytes)));
    const message =
      `${cause.message} Documents that were deleted to be inserted anew are missing from the target ` +
      `(${lost.length}, such as ${keys.join(', ')}). Resume once it takes inserts.`;
    return new Fault(cause.kind, 'target', message);
  }

  #heldFor(replacements: Replacement[], bill: Bill): Promise<RawDocument[][]> {
    const ids = replacements.map(({ old }) => idOf(old.bytes));
    return findByIds(this.target, ids, bill);
  }

  #delete(documents: readonly RawDocument[], bill: Bill): Promise<WriteReply> {
    const statements = documents.map((document) => rawObject({ q: this.#queryFor(document), limit: raw(1) }));
    return this.#send('delete', statements, bill);
  }

  /** In several commands where the quoted documents would overfill one. */
  async #send(verb: 'update' | 'delete', statements: RawValue[], bill: Bill): Promise<WriteReply> {
    const all: WriteReply = { n: 0, errors: new Map() };
    for (let start = 0, end = 0; start < statements.length; start = end) {
      for (let bytes = 0; end < statements.length && bytes < MOST_COMMAND_BYTES; end++)
        bytes += statements[end]?.bytes.length ?? 0;
      const some = statements.slice(start, end).map(({ bytes }) => rawDocument(bytes));
      const { n, errors } = await writeCommand(this.target, verb, some, bill);
      all.n += n;
      for (const [index, error] of errors) all.errors.set(start + index, error);
    }
    return all;
  }

  /** A mongos sends a query by `_id` to every shard. Cosmos DB and DocumentDB are not known to compare whole documents. */
  #queryFor({ bytes }: RawDocument): RawValue {
    const { server, keys } = this.target;
    const key = keys.queryFor(bytes);
    const compares = server.router ? isMongos(server) : this.sparesChanged && !server.cosmos;
    if (!compares) return key;
    const literal = (value: RawValue): RawValue => rawObject({ $literal: value });
    const equal = (...both: RawValue[]): RawValue => rawObject({ $expr: rawObject({ $eq: rawArray(both) }) });
    const id = idOf(bytes);
    // `$eq` follows the collection's collation, and `$indexOfBytes` does not.
    const spelling = rawObject({ $indexOfBytes: rawArray([raw('$_id'), literal(id)]) });
    // MongoDB 4.2 refuses an `$eq` of `$$ROOT` itself.
    const order = rawObject({ $cmp: rawArray([raw('$$ROOT'), literal(asObject(bytes))]) });
    return allOf(
      key,
      server.router && id.type === BsonType.string ? equal(spelling, raw(0)) : undefined,
      bytes.length <= MOST_QUOTED_BYTES ? equal(order, raw(0)) : undefined,
    );
  }
}
