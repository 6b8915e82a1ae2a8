import type { Page, Reader, ReadRequest } from '../database/database.js';
import { type Bounds, packCursor, unpackBounds, unpackCursor } from './bounds.js';
import { type LowerBound, queriesBetween } from './id-order.js';
import { identity, idOf, mayBeSpeltOtherwise } from './keys.js';
import { withIds } from './lookup.js';
import { find } from './query.js';
import { allOf, type RawValue } from './raw-bson.js';
import type { Bill } from './server.js';
import { blocksOf, type RawDocument } from './raw-document.js';
import type { View } from './view.js';

/** A range of another index has to be sorted by `_id` anew for every query, so its keys are fetched many pages ahead. */
const LISTED_IDS = 20_000;

interface Step {
  documents: RawDocument[];
  next: LowerBound;
}

/** Copied, so that one key does not keep a whole reply in memory. */
function ownId(document: RawDocument): RawValue {
  const { type, bytes } = idOf(document.bytes);
  return { type, bytes: Buffer.from(bytes) };
}

function idsOf(documents: readonly RawDocument[]): Set<string> {
  return new Set(documents.map(({ bytes }) => identity(idOf(bytes))));
}

/**
 * Reads a range in `_id` order, with a query of its own for every page. No cursor stays open, so none can be killed,
 * time out or end early: a range is at its end only when a fresh query from the last key finds nothing.
 */
export class DocumentReader implements Reader<RawDocument> {
  readonly #bounds: Bounds;
  readonly #projection: Record<string, 1> | undefined;
  #position: LowerBound | undefined;
  #listed: RawValue[] = [];

  constructor(
    private readonly view: View,
    { bounds, cursor, keysOnly }: ReadRequest,
  ) {
    this.#bounds = unpackBounds(bounds);
    this.#projection = keysOnly ? view.keyProjection : undefined;
    const { from } = this.#bounds;
    this.#position = cursor === undefined ? from && { value: from, inclusive: true } : unpackCursor(cursor);
  }

  async next(records: number): Promise<Page<RawDocument>> {
    const bill: Bill = {};
    const step = await (this.#bounds.indexed ? this.#byList(records, bill) : this.#byOrder(records, bill));
    if (!step) return { records: [], cursor: undefined, last: true, charge: bill.charge };
    this.#position = step.next;
    const page = step.documents.map(this.view.toRecord);
    return {
      records: page,
      cursor: packCursor(step.next),
      last: false,
      charge: bill.charge,
      memory: blocksOf(step.documents),
    };
  }

  async #byOrder(records: number, bill: Bill): Promise<Step | undefined> {
    const { idsRepeat } = this.view;
    const documents = await this.#following(idsRepeat ? records + 1 : records, this.#projection, bill);
    const lastDocument = documents.at(-1);
    if (!lastDocument) return undefined;
    const last = ownId(lastDocument);
    if (!idsRepeat) return { documents, next: { value: last, inclusive: false } };
    if (!this.view.server.cosmos && mayBeSpeltOtherwise(last)) return this.#completed(documents, last, bill);
    // More documents may have the last `_id`, so those that have it wait for the next page, or make up this one.
    const complete =
      documents.findLastIndex((document) => identity(idOf(document.bytes)) !== identity(last)) + 1;
    if (complete > 0)
      return { documents: documents.slice(0, complete), next: { value: last, inclusive: true } };
    return this.#having([last], last, bill);
  }

  /** Only the server knows which `_id`s its collation makes equal to the last, so it is asked for them all. */
  async #completed(documents: RawDocument[], last: RawValue, bill: Bill): Promise<Step> {
    const { documents: equals, next } = await this.#having([last], last, bill);
    const ids = idsOf(equals);
    if (equals.length === 1 && ids.has(identity(last))) return { documents, next };
    const before = documents.filter(({ bytes }) => !ids.has(identity(idOf(bytes))));
    return { documents: [...before, ...equals], next };
  }

  async #byList(records: number, bill: Bill): Promise<Step | undefined> {
    if (this.#listed.length === 0) {
      const ids = (await this.#following(LISTED_IDS, { _id: 1 }, bill)).map(({ bytes }) => idOf(bytes));
      this.#listed = [...new Map(ids.map((id) => [identity(id), id])).values()];
    }
    const ids = this.#listed.slice(0, records);
    const last = ids.at(-1);
    const step = last && (await this.#having(ids, last, bill));
    // Under a collation, the `_id`s that are listed next may have been answered too.
    const answered = idsOf(step && mayBeSpeltOtherwise(last) ? step.documents : []);
    this.#listed = this.#listed.slice(ids.length);
    if (answered.size > 0) this.#listed = this.#listed.filter((id) => !answered.has(identity(id)));
    return step;
  }

  async #having(ids: RawValue[], last: RawValue, bill: Bill): Promise<Step> {
    const { server, collection, filter } = this.view;
    const query = {
      filter: allOf(withIds(ids), this.#bounds.where, filter),
      projection: this.#projection,
      bill,
    };
    let documents = await find(server, collection, query);
    // Asked twice where a reply may be cut short without an error.
    if (server.cosmos)
      documents = [documents, await find(server, collection, query)].reduce((a, b) =>
        b.length > a.length ? b : a,
      );
    return { documents, next: { value: last, inclusive: false } };
  }

  /** Some of the documents that come next, or none when there are none. */
  async #following(
    limit: number,
    projection: Record<string, 1> | undefined,
    bill: Bill,
  ): Promise<RawDocument[]> {
    const { server, collection, filter } = this.view;
    const queries = queriesBetween(this.#position, this.#bounds.to);
    // Under throttling, Cosmos DB has been seen to end a result early without an error.
    const asked = server.cosmos ? queries.flatMap((query) => [query, query]) : queries;
    for (const query of asked) {
      const where = allOf(query, this.#bounds.where, filter);
      const request = { filter: where, sort: { _id: 1 }, limit, projection, bill, firstBatch: true };
      const documents = await find(server, collection, request);
      if (documents.length > 0) return documents;
    }
    return [];
  }
}
