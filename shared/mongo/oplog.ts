import { BSON, type Timestamp } from 'mongodb';
import { isRefused } from './faults.js';
import { cursorCommand } from './query.js';
import type { Server } from './server.js';

const OPLOG = { database: 'local', name: 'oplog.rs' };
const windows = new WeakMap<Server, Promise<number | undefined>>();

async function secondsAt(server: Server, end: 1 | -1): Promise<number> {
  const query = { find: OPLOG.name, sort: { $natural: end }, projection: { ts: 1 }, limit: 1 };
  const [entry] = await cursorCommand(server, OPLOG, query);
  return entry ? (BSON.deserialize(entry.bytes).ts as Timestamp).t : NaN;
}

async function measure(server: Server): Promise<number | undefined> {
  try {
    const span = (await secondsAt(server, -1)) - (await secondsAt(server, 1));
    const { size, maxSize } = await server.command<{ size: number; maxSize: number }>(OPLOG.database, {
      collStats: OPLOG.name,
    });
    // One that is not full yet will hold that much more, at the same rate of writes.
    const seconds = Math.max(1, span) * Math.max(1, Number(maxSize) / Number(size));
    return Number.isFinite(seconds) ? seconds : undefined;
  } catch (error) {
    if (isRefused(error)) return undefined;
    windows.delete(server);
    throw error;
  }
}

/** How many seconds of changes the oplog holds. Unknown behind a router, and to a user who may not read it. */
export function oplogWindow(server: Server): Promise<number | undefined> {
  const window = windows.get(server) ?? measure(server);
  windows.set(server, window);
  return window;
}
