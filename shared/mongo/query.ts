import { type Document, Long } from 'mongodb';
import type { DatasetName } from '../database/database.js';
import { UNDECODED, Verbatim } from './driver-hooks.js';
import { readCurrent, type ReadFrom } from './freshness.js';
import { BsonType, MalformedBson, numberOf, type RawValue, valueAt } from './raw-bson.js';
import { type RawDocument, unpackDocuments } from './raw-document.js';
import type { Bill, Server } from './server.js';

const [CURSOR, ID, FIRST_BATCH, NEXT_BATCH] = [
  Buffer.from('cursor'),
  Buffer.from('id'),
  Buffer.from('firstBatch'),
  Buffer.from('nextBatch'),
];

/** `id` is absent once the server has closed the cursor. */
function batchOf(reply: Buffer, name: Buffer): { id: Long | undefined; documents: RawDocument[] } {
  const id = valueAt(reply, [CURSOR, ID]);
  const batch = valueAt(reply, [CURSOR, name]);
  if (!id) throw new MalformedBson('a reply has no cursor');
  const number = id.type === BsonType.long ? id.bytes.readBigInt64LE() : BigInt(numberOf(id));
  return {
    id: number === 0n ? undefined : Long.fromBigInt(number),
    documents: batch ? unpackDocuments(batch.bytes) : [],
  };
}

export interface QueryOptions {
  bill?: Bill;
  /** Stop at the first batch that holds anything. The caller goes on from its last key, so no cursor stays open. */
  firstBatch?: boolean;
  /** Default: the primary. */
  from?: ReadFrom;
}

/** Runs a command that opens a cursor, and returns its documents undecoded. */
export function cursorCommand(
  server: Server,
  { database, name }: DatasetName,
  command: Document,
  { bill, firstBatch = false, from }: QueryOptions = {},
): Promise<RawDocument[]> {
  const options = { ...UNDECODED, readPreference: from };
  return server.exchange(database, bill, async (send) => {
    const first = batchOf(await send<Buffer>(command, options), FIRST_BATCH);
    const { documents } = first;
    for (let { id } = first; id;) {
      if (firstBatch && documents.length > 0) {
        // The server would drop it in time anyway.
        await send({ killCursors: name, cursors: [id] }, { readPreference: from }).catch(() => undefined);
        break;
      }
      const next = batchOf(await send<Buffer>({ getMore: id, collection: name }, options), NEXT_BATCH);
      for (const document of next.documents) documents.push(document);
      id = next.id;
    }
    return documents;
  });
}

export interface Find extends Omit<QueryOptions, 'from'> {
  /** Ask the primary for what a majority has. */
  latest?: boolean;
  filter: RawValue;
  sort?: Document;
  projection?: Document;
  limit?: number;
}

export function find(server: Server, collection: DatasetName, request: Find): Promise<RawDocument[]> {
  const { filter, sort, projection, limit } = request;
  const command = {
    find: collection.name,
    filter: new Verbatim(filter),
    ...(sort && { sort }),
    ...(projection && { projection }),
    ...(limit && { limit }),
    // One more than the limit, so that the server closes the cursor with the first reply.
    batchSize: (limit ?? 100_000) + 1,
  };
  return readCurrent(server, collection, request.latest ?? false, (fields, from) =>
    cursorCommand(server, collection, { ...command, ...fields }, { ...request, from }),
  );
}

/** For samples, which need not be current. */
export function aggregate(
  server: Server,
  collection: DatasetName,
  pipeline: RawValue,
  from = server.side === 'source' ? server.preferredMember : undefined,
): Promise<RawDocument[]> {
  const command = {
    aggregate: collection.name,
    pipeline: new Verbatim(pipeline),
    cursor: { batchSize: 100_000 },
  };
  return cursorCommand(server, collection, command, { from });
}
