import type { Document } from 'mongodb';
import { fullName } from '../database/names.js';
import type { Index } from '../database/tuning.js';
import { Refusal } from '../errors.js';
import type { ThroughputSetting } from '../job/schema.js';
import { collectionExists } from './catalog.js';
import { Verbatim } from './driver-hooks.js';
import { brief, isRefused } from './faults.js';
import { definitionOf } from './index-spec.js';
import { asObject, raw, rawArray } from './raw-bson.js';
import type { Route } from './shape.js';
import { targetIndexes } from './target-indexes.js';
import { offerFields, readOffer } from './throughput.js';

const ID_INDEX = raw({ key: { _id: 1 }, name: '_id_1' });

/** A serverless account has no throughput to set, and says so; the copy is then paced by its throttles. */
async function createOnCosmos(
  { target, dataset }: Route,
  command: Document,
  throughput?: ThroughputSetting,
): Promise<void> {
  try {
    await target.command(dataset.to.database, { ...command, ...offerFields(throughput) });
  } catch (error) {
    if (throughput === undefined || !isRefused(error) || !/serverless/i.test(error.text)) throw error;
    await target.command(dataset.to.database, command);
  }
}

/** A refusal does not count if the thing exists by then: someone else was creating it at the same time. */
async function ensure(
  what: string,
  exists: () => Promise<boolean>,
  create: () => Promise<unknown>,
): Promise<void> {
  try {
    await create();
  } catch (error) {
    if (!isRefused(error)) throw error;
    if (await exists()) return;
    throw new Refusal(
      `target: ${what} cannot be created: ${brief(error.text)} (error ${error.code}). ` +
        "Check the job's throughput, shardKey and skipIndexes, and the target user's rights, or create it by hand.",
    );
  }
}

/** An insert would create the collection too, but unsharded and with 400 RU/s, for good. */
async function createCollection(route: Route, unique: Index[]): Promise<void> {
  const { target, dataset, job } = route;
  const { to, shape, settings } = dataset;
  const exists = (): Promise<boolean> => collectionExists(target, to);
  if (!target.cosmos) {
    // The version is that of the source's ICU library, and a server with another refuses it.
    const rules = Object.entries(shape.collation ?? {}).filter(([name]) => name !== 'version');
    const command = {
      create: to.name,
      ...(shape.collation && { collation: Object.fromEntries(rules) }),
      ...(shape.series?.kept && { timeseries: shape.series.options }),
    };
    return ensure(fullName(to), exists, () => target.command(to.database, command));
  }
  const databaseExists = async (): Promise<boolean> => (await readOffer(target, to.database)) !== undefined;
  if (job.databaseThroughput !== undefined && !(await databaseExists())) {
    const command = { customAction: 'CreateDatabase' };
    await ensure(to.database, databaseExists, () => createOnCosmos(route, command, job.databaseThroughput));
  }
  const definitions = unique.map((index) => asObject(definitionOf(index)));
  const command = {
    customAction: 'CreateCollection',
    collection: to.name,
    ...(shape.shardKey && { shardKey: shape.shardKey }),
    // An account with continuous backup takes unique indexes nowhere else.
    ...(unique.length > 0 && { indexes: new Verbatim(rawArray([ID_INDEX, ...definitions])) }),
  };
  const what =
    fullName(to) +
    (unique.length > 0 ? ` with the unique indexes ${unique.map(({ name }) => name).join(', ')}` : '');
  await ensure(what, exists, () => createOnCosmos(route, command, settings.throughput));
}

async function addUniqueIndexes(route: Route, unique: Index[]): Promise<void> {
  const indexes = targetIndexes(route);
  const present = new Set((await indexes.list()).map(({ signature }) => signature));
  for (const index of unique.filter(({ signature }) => !present.has(signature))) {
    await indexes.build(index).catch((error: unknown) => {
      if (!isRefused(error)) throw error;
      throw new Refusal(
        `target: ${fullName(route.dataset.to)} refuses the unique index ${index.name}: ${brief(error.text)} ` +
          `(error ${error.code}). Copy into a collection that does not exist yet, or name the index in skipIndexes.`,
      );
    });
  }
}

export async function prepare(route: Route): Promise<void> {
  const unique = route.dataset.indexes?.filter(({ when }) => when === 'creation') ?? [];
  if (!route.dataset.targetExists) await createCollection(route, unique);
  if (unique.length > 0) await addUniqueIndexes(route, unique);
}
