import { BSON } from 'mongodb';
import { fullName } from '../database/names.js';
import { isRefused } from './faults.js';
import { find } from './query.js';
import { raw } from './raw-bson.js';
import type { Server } from './server.js';
import type { View } from './view.js';

const SHARDED_COLLECTIONS = { database: 'config', name: 'collections' };

/** DocumentDB presents itself as a router too, but keeps no cluster time. */
export function isMongos(server: Server): boolean {
  return server.router && !server.cosmos && '$clusterTime' in server.hello;
}

async function unlessRefused<T>(answer: Promise<T>): Promise<T | undefined> {
  try {
    return await answer;
  } catch (error) {
    if (isRefused(error)) return undefined;
    throw error;
  }
}

/** Whether an insert can succeed beside a document with its `_id`, which each shard keeps unique only for itself. */
export async function takesAnIdTwice({ server, collection }: View): Promise<boolean> {
  if (!isMongos(server)) return false;
  const filter = raw({ _id: fullName(collection), dropped: { $ne: true } });
  const entries = await unlessRefused(find(server, SHARDED_COLLECTIONS, { filter }));
  if (entries) {
    return entries.some(({ bytes }) => {
      const { key, defaultCollation } = BSON.deserialize(bytes) as { key: object; defaultCollation?: object };
      return Object.keys(key).join() !== '_id' || defaultCollation !== undefined;
    });
  }
  // A user who may not read the cluster's catalog.
  const command = { collStats: collection.name };
  const statistics = await unlessRefused(server.command<{ sharded?: boolean }>(collection.database, command));
  return statistics?.sharded !== false;
}
