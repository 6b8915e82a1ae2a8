// A time series expires by an option of the collection. As a TTL index, that gets all that those get: it is set only
// after the verification, a plain collection can have it too, and the proof compares it.
import type { DatasetName } from '../database/database.js';
import type { TargetIndexes } from '../database/tuning.js';
import { listCollections } from './catalog.js';
import {
  decoded,
  definitionOf,
  type IndexSpec,
  keyTextOf,
  parseIndex,
  readIndexes,
  toIndex,
} from './index-spec.js';
import { raw } from './raw-bson.js';
import type { Server } from './server.js';
import type { Route } from './shape.js';

export const EXPIRY_INDEX = 'expireAfterSeconds';

export async function expiryOf(
  server: Server,
  { database, name }: DatasetName,
): Promise<{ timeField: string; seconds: number } | undefined> {
  const [info] = await listCollections(server, database, name);
  const { timeseries, expireAfterSeconds } = (info?.options ?? {}) as {
    timeseries?: { timeField: string };
    expireAfterSeconds?: unknown;
  };
  const seconds = Number(expireAfterSeconds);
  return timeseries && seconds >= 0 ? { timeField: timeseries.timeField, seconds } : undefined;
}

/** A time series' indexes, and one that stands for its expiry. */
export async function withExpiry(
  server: Server,
  collection: DatasetName,
  specs: IndexSpec[],
): Promise<IndexSpec[]> {
  const expiry = await expiryOf(server, collection);
  if (!expiry) return specs;
  const options = { expireAfterSeconds: raw(expiry.seconds) };
  const ascending: IndexSpec = { name: EXPIRY_INDEX, key: [[expiry.timeField, 1]], options };
  // A plain collection takes no two indexes with one key.
  const taken = specs.some((spec) => keyTextOf(spec) === keyTextOf(ascending));
  return [...specs, taken ? { ...ascending, key: [[expiry.timeField, -1]] } : ascending];
}

/** The indexes of a time series' copy. */
export function seriesIndexes({ target, dataset }: Route, indexes: TargetIndexes): TargetIndexes {
  const { to, shape } = dataset;
  return {
    ...indexes,
    list: async () => (await withExpiry(target, to, await readIndexes(target, to))).map(toIndex),
    async build(index) {
      const { expireAfterSeconds: option } = parseIndex(definitionOf(index)).options;
      if (index.name !== EXPIRY_INDEX || !option || !shape.series?.kept) return indexes.build(index);
      if (await expiryOf(target, to)) return 'the target has another expiry. Change that with collMod.';
      await target.command(to.database, { collMod: to.name, expireAfterSeconds: Number(decoded(option)) });
      return undefined;
    },
  };
}
