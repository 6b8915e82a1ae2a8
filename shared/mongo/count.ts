import { BSON, type Document } from 'mongodb';
import type { Side } from '../database/database.js';
import type { Counted, CountRequest } from '../database/examining.js';
import { formatDuration } from '../util/format.js';
import { Verbatim } from './driver-hooks.js';
import { brief, Code, hasCode, isRefused } from './faults.js';
import { lifetimesOf, livingAt } from './lifetimes.js';
import { cursorCommand } from './query.js';
import { allOf, raw, rawArray, rawObject, type RawValue } from './raw-bson.js';
import type { Bill } from './server.js';
import type { View } from './view.js';

/** A count is part of a cutover's downtime. */
const MOST_COUNT_MS = 60_000;

/** Free, but it takes in orphans, and may be off after a crash. Nothing where the server refuses it. */
async function fromStatistics({ server, collection }: View): Promise<number | undefined> {
  // Cosmos DB charges for a count, and not for its statistics.
  const command = server.cosmos ? { collStats: collection.name } : { count: collection.name };
  try {
    const { n, count } = await server.command<{ n?: number; count?: number }>(collection.database, command);
    const figure = Number(server.cosmos ? count : n);
    return figure >= 0 ? figure : undefined;
  } catch (error) {
    if (isRefused(error)) return undefined;
    throw error;
  }
}

async function exactly({ server, collection }: View, query: RawValue, bill: Bill): Promise<number> {
  const { database, name } = collection;
  const limit = { maxTimeMS: MOST_COUNT_MS };
  if (server.cosmos) {
    const command = { count: name, query: new Verbatim(query), ...limit };
    return Number((await server.exchange(database, bill, (send) => send<Document>(command))).n);
  }
  // Not `count`, which goes by the statistics when the query is empty.
  const pipeline = new Verbatim(rawArray([rawObject({ $match: query }), raw({ $count: 'n' })]));
  const [row] = await cursorCommand(server, collection, { aggregate: name, pipeline, cursor: {}, ...limit });
  return row ? Number(BSON.deserialize(row.bytes).n) : 0;
}

/** The primary's own count of a collection. */
export async function countDocuments(views: Record<Side, View>, request: CountRequest): Promise<Counted> {
  const { source } = views;
  const view = views[request.side];
  const own = request.filtered ? source.filter : undefined;
  const filter = request.side === 'source' ? own : own && source.queryInRecord(own);
  const known = request.exact || filter ? undefined : await fromStatistics(view);
  if (known !== undefined) return { count: known, filtered: false };

  const { livingAt: at } = request;
  const lifetimes = at === undefined ? undefined : await lifetimesOf(source);
  const living =
    at !== undefined && lifetimes?.comparable ? livingAt(lifetimes.queried[request.side], at) : undefined;
  const bill: Bill = {};
  try {
    const count = await exactly(view, allOf(filter, living), bill);
    await request.pay(bill.charge);
    return { count, filtered: filter !== undefined, drifts: lifetimes?.comparable === false };
  } catch (error) {
    if (hasCode(error, Code.exceededTimeLimit))
      return { unknown: `the ${request.side} takes over ${formatDuration(MOST_COUNT_MS / 1000)} for that` };
    if (isRefused(error)) return { unknown: `the ${request.side} refuses that (${brief(error.text)})` };
    throw error;
  }
}
