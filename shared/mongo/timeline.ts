// A time series has no index on `_id`. The server finds its buckets by time, so every query here is bounded by that.
import type { Lookup } from '../database/database.js';
import type { LowerBound } from './id-order.js';
import { keyDocumentOf } from './keys.js';
import { withIds } from './lookup.js';
import type { Measurements } from './measurements.js';
import { find, type Find } from './query.js';
import { allOf, BsonType, fieldOf, raw, rawArray, rawObject, type RawValue } from './raw-bson.js';
import type { RawDocument } from './raw-document.js';
import type { View } from './view.js';

const ID = Buffer.from('_id');
/** A bucket spans an hour by default. Instants that lie further apart are asked for apart, to skip the buckets between. */
const MOST_GAP_MS = 3_600_000n;
/** The server compares every measurement that it unpacks with each stretch. */
const STRETCHES_PER_QUERY = 20;
const LAST_MS = 2n ** 63n - 1n;

export function dateAt(ms: bigint): RawValue {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64LE(ms < LAST_MS ? ms : LAST_MS);
  return { type: BsonType.date, bytes };
}

/** Sorted instants, in groups without a long gap. */
function stretchesOf(instants: bigint[]): bigint[][] {
  const stretches: bigint[][] = [];
  for (const ms of [...new Set(instants)].sort((a, b) => Number(a - b))) {
    const last = stretches.at(-1);
    if (last && ms - (last.at(-1) ?? ms) <= MOST_GAP_MS) last.push(ms);
    else stretches.push([ms]);
  }
  return stretches;
}

/** One side's time series. It gives identical measurements all together or not at all, so that they can be numbered. */
export class Timeline {
  /** `plain`: its records are for a plain collection. */
  constructor(
    readonly view: View,
    private readonly measurements: Measurements,
    private readonly plain: boolean,
  ) {}

  msOf(document: Buffer): bigint {
    return this.measurements.timeOf(document)?.bytes.readBigInt64LE() ?? 0n;
  }

  /** The earliest whole instants from `lower` on and before `to`: one at least, and about `limit` measurements at most. */
  async following(
    lower: LowerBound | undefined,
    to: RawValue | undefined,
    limit: number,
  ): Promise<RawDocument[]> {
    const conditions = {
      ...(lower && { [lower.inclusive ? '$gte' : '$gt']: lower.value }),
      ...(to && { $lt: to }),
    };
    const filter = (lower ?? to) && this.#onTime(conditions);
    const sent = await this.#find(filter, {
      sort: { [this.measurements.timeField]: 1 },
      limit,
      firstBatch: true,
    });
    const last = sent.at(-1);
    if (!last) return [];
    const end = this.msOf(last.bytes);
    const whole = sent.findLastIndex(({ bytes }) => this.msOf(bytes) !== end) + 1;
    if (whole > 0) return this.#records(sent.slice(0, whole));
    const instant = await this.#find(this.#onTime({ $eq: dateAt(end) }));
    // It has just been deleted, which does not make this the end.
    if (instant.length === 0) return this.following({ value: dateAt(end), inclusive: false }, to, limit);
    return this.#records(instant);
  }

  /** By key, all from one instant to another; nothing if there are more than `limit`. */
  async between(first: bigint, last: bigint, limit: number): Promise<Map<string, RawDocument> | undefined> {
    const sent = await this.#find(this.#onTime({ $gte: dateAt(first), $lte: dateAt(last) }), {
      limit: limit + 1,
    });
    return sent.length > limit ? undefined : this.#byKey(sent);
  }

  /** By key, the measurements with these keys, all that are identical to them, and maybe others. */
  async around(keys: readonly string[]): Promise<Map<string, RawDocument>> {
    const documents = keys.map(keyDocumentOf).filter((key) => this.measurements.timeOf(key));
    const ids = documents.flatMap((key) => fieldOf(key, ID) ?? []);
    const identified = rawObject({ $or: rawArray([withIds(ids), raw({ _id: { $exists: false } })]) });
    // A query would take these for a pattern, or refuse them.
    const usable = ids.every(
      ({ type }) => type !== BsonType.object && type !== BsonType.regex && type !== BsonType.undefined,
    );
    const stretches = stretchesOf(documents.map((key) => this.msOf(key)));
    const sent: RawDocument[][] = [];
    for (let start = 0; start < stretches.length; start += STRETCHES_PER_QUERY) {
      const some = stretches.slice(start, start + STRETCHES_PER_QUERY);
      const spans = some.map(([first = 0n, ...rest]) =>
        this.#onTime({ $gte: dateAt(first), $lte: dateAt(rest.at(-1) ?? first) }),
      );
      const instants = this.#onTime({ $in: rawArray(some.flat().map(dateAt)) });
      const query = allOf(rawObject({ $or: rawArray(spans) }), instants, usable ? identified : undefined);
      sent.push(await this.#find(query));
    }
    return this.#byKey(sent.flat());
  }

  async lookUp(keys: readonly string[]): Promise<Lookup<RawDocument>> {
    const found = await this.around(keys);
    return { records: keys.map((key) => found.get(key)) };
  }

  #onTime(conditions: Record<string, RawValue>): RawValue {
    return rawObject({ [this.measurements.timeField]: rawObject(conditions) });
  }

  #find(query: RawValue | undefined, more: Partial<Find> = {}): Promise<RawDocument[]> {
    const { server, collection, filter } = this.view;
    return find(server, collection, { ...more, filter: allOf(query, filter) });
  }

  #records(sent: RawDocument[]): RawDocument[] {
    const records = this.measurements.number(sent.map(this.view.toRecord));
    return this.plain ? records.map((record) => this.measurements.asPlain(record)) : records;
  }

  #byKey(sent: RawDocument[]): Map<string, RawDocument> {
    return new Map(this.#records(sent).map((record) => [this.measurements.markOf(record).key, record]));
  }
}
