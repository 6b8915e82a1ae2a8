import type { Document } from 'mongodb';
import { fullName } from '../database/names.js';
import { Refusal } from '../errors.js';
import type { ThroughputSetting } from '../job/schema.js';
import { collectionExists } from './catalog.js';
import { brief, isRefused } from './faults.js';
import type { Route } from './shape.js';
import { offerFields, readOffer } from './throughput.js';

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
        "Check the job's throughput and shardKey, and the target user's rights, or create it by hand.",
    );
  }
}

/** An insert would create the collection too, but unsharded and with 400 RU/s, for good. */
export async function prepare(route: Route): Promise<void> {
  const { target, dataset, job } = route;
  const { to, shape, settings } = dataset;
  if (dataset.targetExists) return;
  const exists = (): Promise<boolean> => collectionExists(target, to);
  if (!target.cosmos) {
    const command = { create: to.name, ...(shape.collation && { collation: shape.collation }) };
    return ensure(fullName(to), exists, () => target.command(to.database, command));
  }
  const databaseExists = async (): Promise<boolean> => (await readOffer(target, to.database)) !== undefined;
  if (job.databaseThroughput !== undefined && !(await databaseExists())) {
    const command = { customAction: 'CreateDatabase' };
    await ensure(to.database, databaseExists, () => createOnCosmos(route, command, job.databaseThroughput));
  }
  const command = {
    customAction: 'CreateCollection',
    collection: to.name,
    ...(shape.shardKey && { shardKey: shape.shardKey }),
  };
  await ensure(fullName(to), exists, () => createOnCosmos(route, command, settings.throughput));
}
