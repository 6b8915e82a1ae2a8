import type { Selected, Side } from '../database/database.js';
import type { Counted, CountRequest, Examiner, Identity, SourceIndexes } from '../database/examining.js';
import type { Job } from '../job/schema.js';
import type { Finding } from '../plan/finding.js';
import { countRows } from './count.js';
import { planIndexes } from './indexes.js';
import { isRevealed, probeReveals } from './row.js';
import type { Server } from './server.js';
import { type CassandraDataset, keepsStamps } from './shape.js';
import { hasCounters, readIndexes, readTable, readTableId } from './table.js';

function hidden(message: string): Finding[] {
  return [{ code: 'lifetimes-hidden', severity: 'warning', check: 'lifetimes', unavoidable: true, message }];
}

export class CassandraExaminer implements Examiner {
  readonly hasLifetimes = true;

  constructor(
    private readonly servers: Record<Side, Server>,
    private readonly job: Job,
  ) {}

  placeOf(side: Side): string {
    const { facts, address } = this.servers[side];
    const what = facts.cosmos
      ? 'Cosmos DB account'
      : `ring ${facts.cluster}, data center ${facts.dataCenter},`;
    return `${what} at ${address.hosts.join(',')}`;
  }

  ofServers(): Promise<Finding[]> {
    return Promise.resolve([]);
  }

  /** A table has one id in all data centers, which need not hold the same rows. */
  async identify(side: Side, { from, to }: Selected): Promise<Identity | undefined> {
    const server = this.servers[side];
    const id = await readTableId(server, side === 'source' ? from : to);
    const { cosmos, cluster, dataCenter } = server.facts;
    return !id || cosmos ? id : JSON.stringify([cluster, dataCenter, id]);
  }

  /** Differences of the tables themselves are the comparer's to find. */
  async ofDataset(dataset: CassandraDataset): Promise<Finding[]> {
    const { table, reveals } = dataset.shape;
    const { target } = this.servers;
    if (hasCounters(table)) return [];
    if (!keepsStamps(dataset, table)) return hidden('The job drops TTLs and write times (preserve: false).');
    if (table.values.length === 0) return hidden('Rows of key columns only do not tell their TTL.');
    const inTarget = (await readTable(target, dataset.to))
      ? await probeReveals(target, dataset.to, table)
      : 'none';
    const untold = table.values.filter(
      ({ type }) => !isRevealed(type, reveals) || !isRevealed(type, inTarget),
    );
    if (untold.length === 0) return [];
    return hidden(`A server tells no TTLs or write times of ${untold.map(({ name }) => name).join(', ')}.`);
  }

  async indexes({ from, settings, shape }: CassandraDataset): Promise<SourceIndexes> {
    const stored = await readIndexes(this.servers.source, from);
    const asked = stored.filter(
      ({ name }) => this.job.indexes !== 'off' && !settings.skipIndexes?.includes(name),
    );
    const { indexes, findings } = planIndexes(asked, shape.table, this.servers.target.facts.cosmos);
    return { wanted: indexes, all: planIndexes(stored, shape.table, false).indexes, shortfalls: findings };
  }

  count(dataset: CassandraDataset, request: CountRequest): Promise<Counted> {
    return countRows(this.servers[request.side], dataset, request);
  }
}
