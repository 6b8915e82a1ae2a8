import type { Selected, Throughput } from '../database/database.js';
import { fullName } from '../database/names.js';
import type { Job, ThroughputSetting } from '../job/schema.js';
import type { Server } from './server.js';

/**
 * CQL tells neither RU/s nor whether a table shares its keyspace's. So a figure is known only for what this
 * job creates with one, and tables share a budget only where the job's `databaseThroughput` says that they do.
 */
export function throughputOf(
  target: Server,
  { to, settings }: Selected,
  job: Job,
  exists: { keyspace: boolean; table: boolean },
): Throughput {
  if (!target.facts.cosmos) return { owner: fullName(to), metered: false };
  const shared = settings.throughput === undefined && job.databaseThroughput !== undefined;
  const setting = shared ? job.databaseThroughput : settings.throughput;
  const created = !(shared ? exists.keyspace : exists.table);
  return {
    owner: shared ? to.database : fullName(to),
    metered: true,
    ...(created && setting && { ruPerSecond: typeof setting === 'number' ? setting : setting.autoscaleMax }),
  };
}

/** The option of a CREATE statement, if there is one to give. */
export function throughputOptions(target: Server, setting: ThroughputSetting | undefined): string[] {
  if (!target.facts.cosmos || setting === undefined) return [];
  return typeof setting === 'number'
    ? [`cosmosdb_provisioned_throughput = ${setting}`]
    : [`cosmosdb_autoscale_max_throughput = ${setting.autoscaleMax}`];
}
