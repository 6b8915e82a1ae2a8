import type { Document } from 'mongodb';
import type { DatasetName, Throughput } from '../database/database.js';
import { fullName } from '../database/names.js';
import { type Dial, ruOfSetting } from '../database/tuning.js';
import type { ThroughputSetting } from '../job/schema.js';
import { isRefused } from './faults.js';
import type { Server } from './server.js';
import type { Route } from './shape.js';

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
export function settingOf(offer: Offer | undefined): ThroughputSetting | undefined {
  const autoscaleMax = Number(offer?.autoScaleSettings?.maxThroughput);
  return autoscaleMax ? { autoscaleMax } : Number(offer?.provisionedThroughput) || undefined;
}

function ruOfOffer(offer: Offer | undefined): number | undefined {
  return ruOfSetting(settingOf(offer));
}

export function offerFields(setting: ThroughputSetting | undefined): Document {
  if (setting === undefined) return {};
  if (typeof setting === 'number') return { offerThroughput: setting };
  return { autoScaleSettings: { maxThroughput: setting.autoscaleMax } };
}

/** A collection's own RU/s, else its database's. With neither, the account is serverless and tells no figure. */
function throughputFrom(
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

export function dialOf({ target, dataset: { to, provision } }: Route): Dial {
  const collection = provision?.shared ? undefined : to.name;
  const update =
    collection === undefined
      ? { customAction: 'UpdateDatabase' }
      : { customAction: 'UpdateCollection', collection };
  return {
    read: async () => settingOf(await readOffer(target, to.database, collection)),
    async set(setting) {
      await target.command(to.database, { ...update, ...offerFields(setting) });
    },
  };
}
