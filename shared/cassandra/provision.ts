import { SMALLEST_RU_PER_SECOND } from '../budget/congestion.js';
import type { Selected } from '../database/database.js';
import type { Dial, Load, Provision } from '../database/tuning.js';
import type { Job } from '../job/schema.js';
import { sum } from '../util/numbers.js';
import { qualified, quote } from './cql.js';
import type { Estimate } from './estimate.js';
import type { Server } from './server.js';
import type { CassandraDataset } from './shape.js';
import { throughputOptions } from './throughput.js';

/** CQL tells no throughput, so the setting is known only of what this job creates, or from `boost.restoreTo`. */
export function provisionOf(
  { settings }: Selected,
  job: Job,
  exists: { keyspace: boolean; table: boolean },
): Provision {
  const shared = settings.throughput === undefined && job.databaseThroughput !== undefined;
  const created = !(shared ? exists.keyspace : exists.table);
  const asked = shared ? job.databaseThroughput : (settings.throughput ?? SMALLEST_RU_PER_SECOND);
  return { shared, created, setting: created ? asked : job.boost?.restoreTo };
}

export function loadOf({ records, bytes, sample }: Estimate, indexes: number): Load {
  const padding = sum(sample, (row) => Math.max(0, 1 - row.valueBytes() / 1024));
  const chargedKilobytes =
    sample.length === 0
      ? Math.max(records, bytes / 1024)
      : bytes / 1024 + (records * padding) / sample.length;
  return { chargedKilobytes, indexes, wildcardIndexes: 0 };
}

export function dialOf(target: Server, { to, provision }: CassandraDataset): Dial {
  const owner = provision?.shared ? `KEYSPACE ${quote(to.database)}` : `TABLE ${qualified(to)}`;
  return {
    set: (setting) =>
      target.changeSchema(`ALTER ${owner} WITH ${throughputOptions(target, setting).join(' AND ')}`),
  };
}
