// Reads of the source must be no older than a time taken from its primary, whichever member answers them.
import type { Document, RunCommandOptions, Timestamp } from 'mongodb';
import type { DatasetName } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { Code, hasCode, type ServerFault } from './faults.js';
import type { Hello, Server } from './server.js';

/** How long a read waits for a secondary, and how long the primary then stands in. */
const CATCH_UP_MS = 5000;
const STAND_IN_MS = 30_000;
/** Up to MongoDB 4.2, a mongos does not say what a read ran out of time for. */
const WIRE_VERSION_4_2 = 8;

export type ReadFrom = RunCommandOptions['readPreference'];

export interface Clock {
  /** Of the latest write. Absent where the server keeps no such time. */
  time?: Timestamp;
  /** This machine's clock less the server's, in ms. */
  skewMs: number;
}

const behindUntil = new WeakMap<Server, number>();

export async function clockOf(server: Server, { database, name }: DatasetName): Promise<Clock> {
  const hello = await server.command<Hello>('admin', { isMaster: 1 });
  const skewMs = Date.now() - Number(hello.localTime ?? Date.now());
  if (hello.secondary && !server.direct)
    throw new Fault('unavailable', server.side, `${server.side}: the primary ${hello.me} has stepped down.`);
  if (!server.router) return { time: hello.operationTime, skewMs };
  // A mongos knows nothing of writes that went through another. The shards that hold the collection do.
  const any = { find: name, projection: { _id: 1 }, limit: 1, singleBatch: true };
  return { time: (await server.command<Hello>(database, any)).operationTime, skewMs };
}

/** The latest time that the server has heard of, from any part of its cluster. */
export async function latestTimeOf(server: Server): Promise<Timestamp | undefined> {
  return (await server.command<Hello>('admin', { isMaster: 1 })).$clusterTime?.clusterTime;
}

function waitedForMember(server: Server, { text }: ServerFault): boolean {
  return /waiting for/i.test(text) || (server.router && server.hello.maxWireVersion <= WIRE_VERSION_4_2);
}

/**
 * Runs a read with the fields and on the member that make it current. `latest` asks the primary for what a majority
 * has, whatever the connection string prefers.
 */
export async function readCurrent<T>(
  server: Server,
  collection: DatasetName,
  latest: boolean,
  read: (fields: Document, from?: ReadFrom) => Promise<T>,
): Promise<T> {
  // A secondary behind a mongos would otherwise return the leftovers of moved chunks as well.
  const local = server.router ? { readConcern: { level: 'local' } } : {};
  const replicated = !server.cosmos && (server.router || server.hello.setName !== undefined);
  if (server.side === 'target' || !replicated) return read(local);
  // What is rolled back gives no change event, so a copy that is to follow changes must never have read it.
  const level = latest || server.followed ? 'majority' : 'local';
  const preferred =
    latest || Date.now() < (behindUntil.get(server) ?? 0) ? undefined : server.preferredMember;
  if (level === 'local' && !preferred) return read(local);

  const { time } = await clockOf(server, collection);
  const current = { readConcern: { level, ...(time && { afterClusterTime: time }) } };
  if (!preferred || !time) return read(current);
  try {
    return await read({ ...current, maxTimeMS: CATCH_UP_MS }, preferred);
  } catch (error) {
    if (!hasCode(error, Code.exceededTimeLimit)) throw error;
    if (!waitedForMember(server, error as ServerFault)) return read(current, preferred);
    behindUntil.set(server, Date.now() + STAND_IN_MS);
    return read(current);
  }
}
