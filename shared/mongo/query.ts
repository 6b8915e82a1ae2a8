import { type Document, Long } from 'mongodb';
import type { DatasetName } from '../database/database.js';
import { Verbatim } from './driver-hooks.js';
import type { RawValue } from './raw-bson.js';
import type { Bill, Server } from './server.js';

const RAW_BATCHES = { fieldsAsRaw: { firstBatch: true, nextBatch: true }, useBigInt64: true };

interface CursorReply {
  cursor: { id: bigint | number; firstBatch?: Buffer[]; nextBatch?: Buffer[] };
}

export interface QueryOptions {
  bill?: Bill;
  /** Stop at the first batch that holds anything. The caller goes on from its last key, so no cursor stays open. */
  firstBatch?: boolean;
  /** Ask the primary for what a majority has. */
  latest?: boolean;
}

/** Runs a command that opens a cursor, and returns its documents undecoded. */
export function cursorCommand(
  server: Server,
  { database, name }: DatasetName,
  command: Document,
  { bill, firstBatch = false, latest }: QueryOptions = {},
): Promise<Buffer[]> {
  const options = { ...RAW_BATCHES, ...(latest && { readPreference: 'primary' as const }) };
  return server.exchange(database, bill, async (send) => {
    let { cursor } = await send<CursorReply>(command, options);
    const documents = cursor.firstBatch ?? [];
    while (BigInt(cursor.id) !== 0n) {
      const id = Long.fromBigInt(BigInt(cursor.id));
      if (firstBatch && documents.length > 0) {
        // The server would drop it in time anyway.
        await send({ killCursors: name, cursors: [id] }).catch(() => undefined);
        break;
      }
      ({ cursor } = await send<CursorReply>({ getMore: id, collection: name }, options));
      for (const document of cursor.nextBatch ?? []) documents.push(document);
    }
    return documents;
  });
}

export interface Find extends QueryOptions {
  filter: RawValue;
  sort?: Document;
  projection?: Document;
  limit?: number;
}

export function find(server: Server, collection: DatasetName, request: Find): Promise<Buffer[]> {
  const { filter, sort, projection, limit } = request;
  const command = {
    find: collection.name,
    filter: new Verbatim(filter),
    ...(sort && { sort }),
    ...(projection && { projection }),
    ...(limit && { limit }),
    // One more than the limit, so that the server closes the cursor with the first reply.
    batchSize: (limit ?? 100_000) + 1,
    // A secondary behind a mongos would otherwise return the leftovers of moved chunks as well.
    ...(server.router && { readConcern: { level: 'local' } }),
    ...(request.latest && !server.cosmos && { readConcern: { level: 'majority' } }),
  };
  return cursorCommand(server, collection, command, request);
}

export function aggregate(server: Server, collection: DatasetName, pipeline: RawValue): Promise<Buffer[]> {
  const command = {
    aggregate: collection.name,
    pipeline: new Verbatim(pipeline),
    cursor: { batchSize: 100_000 },
  };
  return cursorCommand(server, collection, command);
}
