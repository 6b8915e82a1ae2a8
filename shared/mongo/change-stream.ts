import { BSON, type Document, Long, Timestamp } from 'mongodb';
import { fullName } from '../database/names.js';
import { type Changes, Discontinuity } from '../database/tracking.js';
import { hasCode } from './faults.js';
import { idOf } from './keys.js';
import { BsonType, fieldOf, packValue } from './raw-bson.js';
import type { View } from './view.js';

const RAW_BATCHES = { fieldsAsRaw: { firstBatch: true, nextBatch: true }, useBigInt64: true };
/** A lost cursor position, an invalid or missing token, and the oplog having moved on; 40576 and 40585 are MongoDB 4.2's. */
const POSITION_LOST = [136, 260, 280, 286, 40576, 40585];
const WAIT_MS = 100;
const MOST_WAITS = 5;
/** Where a source gives no token before its first change, its clock stands in, set back by this much. */
const CLOCK_MARGIN_SECONDS = 60;
const FIELD = {
  token: Buffer.from('_id'),
  key: Buffer.from('documentKey'),
  type: Buffer.from('operationType'),
  time: Buffer.from('clusterTime'),
};
const ENDINGS: Record<string, string | undefined> = {
  drop: 'dropped',
  dropDatabase: 'dropped',
  rename: 'renamed, or replaced by a rename,',
  invalidate: 'dropped or renamed',
};

/** A resume token's BSON in base64, or a time in seconds. */
export type Mark = string | number;

interface Batch {
  cursor: {
    id: bigint | number;
    firstBatch?: Buffer[];
    nextBatch?: Buffer[];
    postBatchResumeToken?: Document;
  };
}

interface Clock {
  /** The primary's latest write. */
  operationTime?: Timestamp;
  localTime?: Date;
}

function pipelineOf({ server }: View, mark: Mark | undefined): Document[] {
  const start =
    typeof mark === 'string'
      ? { resumeAfter: BSON.deserialize(Buffer.from(mark, 'base64')) }
      : mark !== undefined && { startAtOperationTime: new Timestamp({ t: mark, i: 0 }) };
  if (!server.cosmos)
    return [
      { $changeStream: { ...start } },
      { $project: { operationType: 1, documentKey: 1, clusterTime: 1 } },
    ];
  // The only form that Cosmos DB takes.
  return [
    { $changeStream: { fullDocument: 'updateLookup', ...start } },
    { $match: { operationType: { $in: ['insert', 'update', 'replace'] } } },
    { $project: { _id: 1, fullDocument: 1, ns: 1, documentKey: 1 } },
  ];
}

function markOf(token: Document | undefined): Mark | undefined {
  return token && Buffer.from(BSON.serialize(token)).toString('base64');
}

/** MongoDB's tokens start with their cluster time. Of any other server's, an empty batch has to do as proof. */
function reaches(token: Document | undefined, time: Timestamp | undefined): boolean {
  const digits = typeof token?._data === 'string' ? /^82([\dA-F]{16})/.exec(token._data)?.[1] : undefined;
  return digits === undefined || !time || BigInt(`0x${digits}`) >= time.toBigInt();
}

/** Opens a stream, reads until it has something or is at `until`, and closes it: no cursor outlives a poll. */
function poll(view: View, mark: Mark | undefined, most: number, until?: Timestamp): Promise<Batch['cursor']> {
  const { database, name } = view.collection;
  // A first position is taken where the copy reads, so that it is not ahead of a secondary.
  const options = { ...RAW_BATCHES, ...(mark !== undefined && { readPreference: 'primary' as const }) };
  return view.server.exchange(database, undefined, async (send) => {
    const open = { aggregate: name, pipeline: pipelineOf(view, mark), cursor: { batchSize: most } };
    let { cursor } = await send<Batch>(open, options);
    const id = Long.fromBigInt(BigInt(cursor.id));
    try {
      for (let waits = 0; mark !== undefined && waits < MOST_WAITS && BigInt(cursor.id) !== 0n; waits++) {
        if ((cursor.firstBatch ?? cursor.nextBatch)?.length) break;
        // A router, or Cosmos DB, may leave its first batch empty whatever there is.
        const proven = waits > 0 || !(view.server.router || view.server.cosmos);
        if (proven && reaches(cursor.postBatchResumeToken, until)) break;
        const more = { getMore: id, collection: name, batchSize: most, maxTimeMS: WAIT_MS };
        ({ cursor } = await send<Batch>(more, options));
      }
      return cursor;
    } finally {
      // The server would drop it in time anyway.
      if (!id.isZero()) await send({ killCursors: name, cursors: [id] }, options).catch(() => undefined);
    }
  });
}

function clockOf({ server }: View): Promise<Clock> {
  return server.command<Clock>('admin', { isMaster: 1 }, { readPreference: 'primary' });
}

export async function markNow(view: View): Promise<Mark> {
  const { localTime = new Date() } = await clockOf(view);
  const { postBatchResumeToken } = await poll(view, undefined, 0);
  return markOf(postBatchResumeToken) ?? Math.floor(localTime.getTime() / 1000) - CLOCK_MARGIN_SECONDS;
}

function subjectsOf({ collection }: View, event: Buffer): string[] {
  const key = fieldOf(event, FIELD.key);
  if (key) return [packValue(idOf(key.bytes))];
  const type = fieldOf(event, FIELD.type)?.bytes;
  const ending = ENDINGS[type?.toString('utf8', 4, type.length - 1) ?? ''];
  if (ending) throw new Discontinuity(`${fullName(collection)} has been ${ending} in the source.`);
  return [];
}

export async function readChanges(
  view: View,
  mark: Mark,
  most: number,
): Promise<Omit<Changes, 'position'> & { mark: Mark }> {
  const { operationTime, localTime = new Date() } = await clockOf(view);
  const skewMs = Date.now() - localTime.getTime();
  const batch = await poll(view, mark, most, operationTime).catch((error: unknown) => {
    if (!hasCode(error, ...POSITION_LOST)) throw error;
    throw new Discontinuity(
      `The source no longer has the changes to ${fullName(view.collection)} since the migration's position: ` +
        'its oplog has moved on. Make the oplog larger (replSetResizeOplog).',
    );
  });
  const events = batch.firstBatch ?? batch.nextBatch ?? [];
  const last = events.at(-1);
  const time = last && fieldOf(last, FIELD.time);
  const end = batch.postBatchResumeToken;
  return {
    subjects: events.flatMap((event) => subjectsOf(view, event)),
    mark: markOf(end) ?? (last && fieldOf(last, FIELD.token)?.bytes.toString('base64')) ?? mark,
    changedAt: time?.type === BsonType.timestamp ? time.bytes.readUInt32LE(4) * 1000 + skewMs : undefined,
    caughtUp: events.length < most && reaches(end, operationTime),
  };
}
