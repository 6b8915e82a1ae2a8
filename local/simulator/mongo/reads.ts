import { BSONType } from 'mongodb';
import type { Collection } from './catalog.js';
import { countCharge, readCharge, replaceCharge } from './charges.js';
import type { Exchange } from './exchange.js';
import { Code, Refusal } from './failures.js';
import {
  asDocument,
  asNumber,
  buildArrayField,
  buildDocument,
  buildField,
  editDocument,
  encodeFields,
  fieldOf,
  fieldsOf,
  itemsOf,
  type Field,
} from './raw-bson.js';
import { partitionsFor, valueInFilter } from './shard-key.js';

const MISSING_OPERATORS = new Set(['$collStats', '$bucket', '$bucketAuto', '$jsonSchema', '$bsonSize']);

/** Answers a command that is admitted as a whole and priced by its reply. */
export async function read(exchange: Exchange): Promise<Buffer> {
  const { command, database, collection: name, body } = exchange.request;
  ensureSupportedOperators(body);
  // The cursors of commands such as listCollections belong to no collection.
  const stored = name !== undefined && !name.startsWith('$cmd');
  const collection = stored ? await exchange.account.catalog.findCollection(database, name) : undefined;
  if (!collection) return forward(exchange);

  const { shardKey, offer } = collection;
  const filter = asDocument(fieldOf(body, 'filter') ?? fieldOf(body, 'query'));
  const partitions = partitionsFor(collection, shardKey ? valueInFilter(filter, shardKey) : undefined);
  await admitCommand(exchange, collection, partitions);
  const reply = await forward(exchange);
  const ru = chargeFor(command, reply, collection);
  exchange.debit(offer, partitions, ru);
  exchange.record(offer, command === 'findAndModify' ? 'writeRu' : 'readRu', ru);
  return reply;
}

export async function admitCommand(
  exchange: Exchange,
  { offer }: Collection,
  partitions: number[],
): Promise<void> {
  const delay = exchange.delayOf(offer, partitions);
  if (delay === 0) return;
  exchange.account.recorder.throttledReads++;
  const failure = await exchange.throttle(offer, partitions, delay);
  if (failure) throw Refusal.of(failure);
}

function chargeFor(command: string, reply: Buffer, { indexLoad }: Collection): number {
  if (command === 'count') return countCharge(asNumber(fieldOf(reply, 'n')) ?? 0);
  return command === 'findAndModify' ? replaceCharge(reply.length, indexLoad) : readCharge(reply.length);
}

function ensureSupportedOperators(document: Buffer): void {
  for (const { name, type, value } of fieldsOf(document)) {
    if (MISSING_OPERATORS.has(name)) throw new Refusal(Code.CommandNotSupported, `${name} is not supported`);
    if (type === BSONType.object || type === BSONType.array) ensureSupportedOperators(value);
  }
}

async function forward(exchange: Exchange): Promise<Buffer> {
  const reply = await exchange.forward();
  if (exchange.fault?.kind !== 'endCursor') return reply;
  const cursor = asDocument(fieldOf(reply, 'cursor'));
  const batch = fieldOf(cursor, 'firstBatch') ?? fieldOf(cursor, 'nextBatch');
  const id = fieldOf(cursor, 'id');
  if (!cursor || !batch || !id) return reply;

  await killCursor(exchange, id);
  const documents = itemsOf(batch);
  const kept = documents.slice(0, exchange.fault.keep ?? Math.floor(documents.length / 2));
  const ended = editDocument(
    cursor,
    [batch.name, 'id'],
    buildArrayField(batch.name, kept),
    encodeFields({ id: 0n }),
  );
  return editDocument(reply, ['cursor'], buildField('cursor', BSONType.object, ended));
}

async function killCursor({ request, upstream }: Exchange, id: Field): Promise<void> {
  const session = fieldOf(request.body, 'lsid');
  const cursors = [id.value.readBigInt64LE()];
  const command = encodeFields({ killCursors: request.collection, cursors, $db: request.database });
  await upstream.send(buildDocument(session ? [command, session.bytes] : [command]));
}
