import type { Document } from 'mongodb';
import type { DatasetName, Throughput } from '../database/database.js';
import { fullName } from '../database/names.js';
import type { ThroughputSetting } from '../job/schema.js';
import { isRefused } from './faults.js';
import type { Server } from './server.js';

export const UNMETERED: Throughput = { owner: 'target', metered: false };

/** The reply to `GetCollection` or `GetDatabase`. */
export interface Offer {
  provisionedThroughput?: number;
  autoScaleSettings?: { maxThroughput: number };
  shardKeyDefinition?: Record<string, unknown>;
  maxContentLength?: number;
}

/** Undefined when there is no such database or collection, or the account will not tell. */
export async function readOffer(
  server: Server,
  database: string,
  collection?: string,
): Promise<Offer | undefined> {
  const command =
    collection === undefined
      ? { customAction: 'GetDatabase' }
      : { customAction: 'GetCollection', collection };
  try {
    return await server.command<Offer>(database, command);
  } catch (error) {
    if (isRefused(error)) return undefined;
    throw error;
  }
}

/** With autoscale, `provisionedThroughput` is only the floor. */
export function ruOfOffer(offer: Offer | undefined): number | undefined {
  return Number(offer?.autoScaleSettings?.maxThroughput ?? offer?.provisionedThroughput) || undefined;
}

export function ruOfSetting(setting: ThroughputSetting | undefined): number | undefined {
  return typeof setting === 'object' ? setting.autoscaleMax : setting;
}

export function offerFields(setting: ThroughputSetting | undefined): Document {
  if (setting === undefined) return {};
  if (typeof setting === 'number') return { offerThroughput: setting };
  return { autoScaleSettings: { maxThroughput: setting.autoscaleMax } };
}

/** A collection's own RU/s, else its database's. With neither, the account is serverless and tells no figure. */
export function throughputFrom(
  collection: DatasetName,
  own: number | undefined,
  shared: number | undefined,
): Throughput {
  if (own === undefined && shared !== undefined)
    return { owner: collection.database, metered: true, ruPerSecond: shared };
  return { owner: fullName(collection), metered: true, ruPerSecond: own };
}

export async function readThroughput(server: Server, collection: DatasetName): Promise<Throughput> {
  if (!server.cosmos) return UNMETERED;
  const own = ruOfOffer(await readOffer(server, collection.database, collection.name));
  const shared = own === undefined ? ruOfOffer(await readOffer(server, collection.database)) : undefined;
  return throughputFrom(collection, own, shared);
}
