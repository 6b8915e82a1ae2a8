import type { Collection } from './catalog.js';
import { FAILED_WRITE_CHARGE } from './charges.js';
import { findOrCreateImplicitly } from './collections.js';
import type { Exchange } from './exchange.js';
import { Code, duplicateKey, failureIn, Refusal, throttled, timedOut, type Failure } from './failures.js';
import { DEFAULT_FAULT_RETRY_AFTER_MS } from './faults.js';
import {
  asNumber,
  buildArrayField,
  editDocument,
  encode,
  encodeFields,
  fieldOf,
  itemsOf,
} from './raw-bson.js';
import { MAX_BATCH_ITEMS } from './settings.js';
import { assess, type WriteItem } from './write-items.js';
import { isOk, ITEM_FIELDS } from './wire.js';

/** Answers an insert, update or delete. */
export async function write(exchange: Exchange): Promise<Buffer> {
  const { account, request } = exchange;
  const { command, database, collection: name, items } = request;
  if (items.length > MAX_BATCH_ITEMS) {
    const errmsg = `Write batch sizes must be between 1 and ${MAX_BATCH_ITEMS}. Got ${items.length} operations.`;
    throw new Refusal(Code.BadValue, errmsg);
  }
  if (name === undefined || items.length === 0) return exchange.forward();
  const creates = command === 'insert' || items.some((item) => asNumber(fieldOf(item, 'upsert')));
  const collection = await (creates
    ? findOrCreateImplicitly(exchange, name)
    : account.catalog.findCollection(database, name));
  return collection ? new Batch(exchange, collection).run() : exchange.forward();
}

/** Sends mongod the items that Cosmos DB would take, and merges its answers with the simulator's. */
class Batch {
  readonly #exchange: Exchange;
  readonly #collection: Collection;
  readonly #ordered: boolean;
  readonly #items: WriteItem[];

  constructor(exchange: Exchange, collection: Collection) {
    const { request, account } = exchange;
    this.#exchange = exchange;
    this.#collection = collection;
    this.#ordered = asNumber(fieldOf(request.body, 'ordered')) !== 0;
    this.#items = request.items.map((bytes) => assess(request.command, bytes, collection, account.settings));
  }

  async run(): Promise<Buffer> {
    await this.#admit();
    const sent = this.#items.filter((item) => item.admittedAt !== undefined);
    const reply = await this.#send(sent);
    if (!isOk(reply)) {
      for (const item of sent) this.#settle(item, 0);
      return reply;
    }
    this.#settleAll(sent, reply);
    return this.#answer(sent, reply);
  }

  async #admit(): Promise<void> {
    const exchange = this.#exchange;
    const { offer } = this.#collection;
    const { throttleShape, serverSideRetry } = exchange.account.settings;
    const shape = serverSideRetry ? 'item' : throttleShape;
    if (shape !== 'item') this.#ensureRoomFor(shape === 'command' ? this.#items : this.#items.slice(0, 1));

    let expired: Failure | undefined;
    for (const [index, item] of this.#items.entries()) {
      item.failure = this.#injectedFailure(index) ?? item.failure ?? expired;
      const delay = item.failure || shape === 'command' ? 0 : exchange.delayOf(offer, item.partitions);
      if (delay > 0) item.failure = await exchange.throttle(offer, item.partitions, delay);
      if (delay > 0 && serverSideRetry) expired = item.failure;
      if (delay > 0 || item.failure?.code === Code.RequestRateTooLarge) {
        exchange.account.recorder.records.throttled++;
      }
      if (item.failure && this.#ordered) return;
      if (item.failure) continue;
      exchange.debit(offer, item.partitions, item.ru);
      item.admittedAt = Date.now();
    }
  }

  #ensureRoomFor(items: WriteItem[]): void {
    const partitions = new Set(items.flatMap((item) => item.partitions));
    const delay = this.#exchange.delayOf(this.#collection.offer, [...partitions]);
    if (delay === 0) return;
    const { recorder, settings } = this.#exchange.account;
    recorder.records.throttled += this.#items.length;
    throw Refusal.of(throttled(delay, settings));
  }

  #injectedFailure(index: number): Failure | undefined {
    const { fault, account } = this.#exchange;
    if (fault?.kind === 'refuse' && fault.items?.includes(index)) {
      return { code: fault.code, errmsg: fault.message };
    }
    if (fault?.kind === 'throttle' && index >= (fault.fromItem ?? 0)) {
      return throttled(fault.retryAfterMs ?? DEFAULT_FAULT_RETRY_AFTER_MS, account.settings);
    }
    if (fault?.kind !== 'timeout') return undefined;
    const share = { none: 0, part: 0.5, all: 1 }[fault.applied];
    return index >= share * this.#items.length ? timedOut(false) : undefined;
  }

  async #send(items: WriteItem[]): Promise<Buffer> {
    const { request, upstream } = this.#exchange;
    if (items.length === 0)
      return encode({ n: 0, nModified: request.command === 'update' ? 0 : undefined, ok: 1 });
    const field = ITEM_FIELDS.get(request.command) ?? '';
    // Cosmos DB ignores write concern.
    const body = editDocument(request.body, [field, 'writeConcern']);
    return upstream.send(body, new Map([[field, items.map((item) => item.bytes)]]));
  }

  #settleAll(sent: WriteItem[], reply: Buffer): void {
    const { records } = this.#exchange.account.recorder;
    for (const error of itemsOf(fieldOf(reply, 'writeErrors'))) {
      const failure = failureIn(error);
      // Cosmos DB takes the same `_id` under another shard key value. A plain mongod cannot hold both
      // documents, so that case gets 11000 here too.
      const duplicate = failure.code === Code.DuplicateKey;
      if (duplicate) records.duplicate++;
      itemNamedBy(error, sent).failure = duplicate ? duplicateKey(this.#collection.namespace) : failure;
    }

    let stopped = false;
    let written = 0;
    for (const item of sent) {
      if (stopped) this.#settle(item, 0);
      else this.#settle(item, item.failure ? FAILED_WRITE_CHARGE : item.ru);
      if (!stopped && !item.failure) written++;
      stopped ||= this.#ordered && item.failure !== undefined;
    }
    records.written += written;

    // A statement was priced as one document; the reply says how many more it touched.
    const further = (asNumber(fieldOf(reply, 'n')) ?? 0) - written;
    if (further > 0 && sent[0]) this.#settle({ ...sent[0], ru: 0 }, further * sent[0].ru);
  }

  /** Replaces the price taken at admission by the final one. */
  #settle(item: WriteItem, ru: number): void {
    const { offer } = this.#collection;
    if (ru !== item.ru) this.#exchange.debit(offer, item.partitions, ru - item.ru);
    if (ru > 0) this.#exchange.record(offer, 'writeRu', ru, item.admittedAt);
  }

  #answer(sent: WriteItem[], reply: Buffer): Buffer {
    const { fault } = this.#exchange;
    if (fault?.kind === 'timeout') {
      if (!fault.perItem) throw Refusal.of(timedOut(false));
      for (const item of this.#items) item.failure = timedOut(false);
      return encode({ n: 0, writeErrors: this.#writeErrors(), ok: 1 });
    }
    const writeErrors = this.#writeErrors();
    if (writeErrors.length === 0) return reply;
    const upserted = itemsOf(fieldOf(reply, 'upserted')).map((entry) => {
      const index = this.#items.indexOf(itemNamedBy(entry, sent));
      return editDocument(entry, ['index'], encodeFields({ index }));
    });
    const fields = [encodeFields({ writeErrors })];
    if (upserted.length > 0) fields.push(buildArrayField('upserted', upserted));
    return editDocument(reply, ['writeErrors', 'upserted'], ...fields);
  }

  #writeErrors(): (Failure & { index: number })[] {
    const errors = this.#items.flatMap(({ failure }, index) => (failure ? [{ index, ...failure }] : []));
    return this.#ordered ? errors.slice(0, 1) : errors;
  }
}

/** The item that an entry of mongod's `writeErrors` or `upserted` is about. */
function itemNamedBy(entry: Buffer, sent: WriteItem[]): WriteItem {
  const item = sent[asNumber(fieldOf(entry, 'index')) ?? -1];
  if (!item) throw new RangeError('mongod answered for an item that it was not sent.');
  return item;
}
