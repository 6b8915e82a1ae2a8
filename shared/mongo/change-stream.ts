import { BSON, type Document, Long, Timestamp } from 'mongodb';
import { fullName } from '../database/names.js';
import { type Change, Discontinuity, type Goal } from '../database/tracking.js';
import { hasCode } from './faults.js';
import { clockOf, latestTimeOf } from './freshness.js';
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

/** A goal's `moment`. */
interface Moment {
  /** A cluster time, in decimal digits. */
  time?: string;
  skewMs: number;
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

/**
 * Whether every event up to this time has come. MongoDB's tokens start with their cluster time, which several events may
 * share: those of a transaction, or of different shards, of which a router holds some back until all shards are further.
 * Of any other server's tokens, a batch that is not full has to do as proof.
 */
function reaches({ server }: View, batch: Batch['cursor'], time: Timestamp | undefined): boolean {
  const data: unknown = batch.postBatchResumeToken?._data;
  const digits = typeof data === 'string' ? /^82([\dA-F]{16})/.exec(data)?.[1] : undefined;
  if (digits === undefined || !time) return true;
  const ahead = BigInt(`0x${digits}`) - time.toBigInt();
  return ahead > 0n || (ahead === 0n && !server.router && eventsIn(batch).length === 0);
}

function eventsIn({ firstBatch, nextBatch }: Batch['cursor']): Buffer[] {
  return firstBatch ?? nextBatch ?? [];
}

interface Wait {
  time: Timestamp | undefined;
  urgent?: boolean;
}

/** Opens a stream, reads until it has something or is at `until`, and closes it: no cursor outlives a poll. */
async function poll(
  view: View,
  mark: Mark | undefined,
  most: number,
  until?: Wait,
): Promise<Batch['cursor']> {
  const { database, name } = view.collection;
  // An idle shard tells the time only every ten seconds, unless a read waits for a later one than its own.
  const hurry = view.server.router && until?.urgent && until.time && (await latestTimeOf(view.server));
  return view.server.exchange(database, undefined, async (send) => {
    const open = {
      aggregate: name,
      pipeline: pipelineOf(view, mark),
      cursor: { batchSize: most },
      ...(hurry && { readConcern: { level: 'majority', afterClusterTime: hurry } }),
    };
    let { cursor } = await send<Batch>(open, RAW_BATCHES);
    const id = Long.fromBigInt(BigInt(cursor.id));
    try {
      for (let waits = 0; mark !== undefined && waits < MOST_WAITS && BigInt(cursor.id) !== 0n; waits++) {
        if (eventsIn(cursor).length > 0) break;
        // A router, or Cosmos DB, may leave its first batch empty whatever there is.
        const proven = waits > 0 || !(view.server.router || view.server.cosmos);
        if (proven && reaches(view, cursor, until?.time)) break;
        const more = { getMore: id, collection: name, batchSize: most, maxTimeMS: WAIT_MS };
        ({ cursor } = await send<Batch>(more, RAW_BATCHES));
      }
      return cursor;
    } finally {
      // The server would drop it in time anyway.
      if (!id.isZero()) await send({ killCursors: name, cursors: [id] }, RAW_BATCHES).catch(() => undefined);
    }
  });
}

export async function markNow(view: View): Promise<Mark> {
  const { skewMs } = await clockOf(view.server, view.collection);
  const { postBatchResumeToken } = await poll(view, undefined, 0);
  return markOf(postBatchResumeToken) ?? Math.floor((Date.now() - skewMs) / 1000) - CLOCK_MARGIN_SECONDS;
}

export async function momentNow({ server, collection }: View): Promise<string> {
  const { time, skewMs } = await clockOf(server, collection);
  return JSON.stringify({ time: time?.toBigInt().toString(), skewMs } satisfies Moment);
}

/** A change, and whether it was a delete. */
type Event = Change & { deleted: boolean };

function eventsOf({ collection }: View, event: Buffer, skewMs: number): Event[] {
  const type = fieldOf(event, FIELD.type)?.bytes;
  const operation = type?.toString('utf8', 4, type.length - 1) ?? '';
  const [key, time] = [fieldOf(event, FIELD.key), fieldOf(event, FIELD.time)];
  const at = time?.type === BsonType.timestamp ? time.bytes.readUInt32LE(4) * 1000 + skewMs : undefined;
  if (key) return [{ subject: packValue(idOf(key.bytes)), at, deleted: operation === 'delete' }];
  const ending = ENDINGS[operation];
  if (ending) throw new Discontinuity(`${fullName(collection)} has been ${ending} in the source.`);
  return [];
}

export async function readChanges(
  view: View,
  mark: Mark,
  most: number,
  { moment, urgent }: Goal,
): Promise<{ events: Event[]; mark: Mark; caughtUp: boolean }> {
  const { time: digits, skewMs } = JSON.parse(moment) as Moment;
  const time = digits === undefined ? undefined : new Timestamp(BigInt(digits));
  const batch = await poll(view, mark, most, { time, urgent }).catch((error: unknown) => {
    if (!hasCode(error, ...POSITION_LOST)) throw error;
    throw new Discontinuity(
      `The source no longer has the changes to ${fullName(view.collection)} since the migration's position: ` +
        'its oplog has moved on. Make the oplog larger (replSetResizeOplog).',
    );
  });
  const events = eventsIn(batch);
  const last = events.at(-1);
  const end = batch.postBatchResumeToken;
  return {
    events: events.flatMap((event) => eventsOf(view, event, skewMs)),
    mark: markOf(end) ?? (last && fieldOf(last, FIELD.token)?.bytes.toString('base64')) ?? mark,
    caughtUp: events.length < most && reaches(view, batch, time),
  };
}
