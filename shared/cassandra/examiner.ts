import type { Selected, Side } from '../database/database.js';
import type {
  Counted,
  CountRequest,
  Examiner,
  Identity,
  SchemaComparison,
  SourceIndexes,
} from '../database/examining.js';
import { fullName } from '../database/names.js';
import type { Job } from '../job/schema.js';
import type { Finding } from '../plan/finding.js';
import { incompatibility } from './compatibility.js';
import { countRows } from './count.js';
import { allIndexes, planIndexes } from './indexes.js';
import { maskFindings } from './masks.js';
import { replicaDoubt } from './replicas.js';
import { ringFindings } from './ring-findings.js';
import { isRevealed, probeReveals } from './row.js';
import type { Server } from './server.js';
import { type CassandraDataset, keepsStamps } from './shape.js';
import { hasCounters, readIndexes, readTable, readTableId, type Table } from './table.js';

function orderOf({ clustering }: Table): string {
  return clustering.map(({ name, descending }) => `${name} ${descending ? 'DESC' : 'ASC'}`).join(', ');
}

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

  async ofServers(datasets: readonly CassandraDataset[]): Promise<Finding[]> {
    return [...(await ringFindings(this.servers, datasets)), ...(await maskFindings(this.servers, datasets))];
  }

  /** A table has one id in all data centers, which need not hold the same rows. */
  async identify(side: Side, { from, to }: Selected): Promise<Identity | undefined> {
    const server = this.servers[side];
    const id = await readTableId(server, side === 'source' ? from : to);
    const { cosmos, cluster, dataCenter } = server.facts;
    return !id || cosmos ? id : JSON.stringify([cluster, dataCenter, id]);
  }

  async compareSchemas({ from, to, shape }: CassandraDataset): Promise<SchemaComparison> {
    const { source, target } = this.servers;
    const { table, reveals } = shape;
    const existing = await readTable(target, to);
    if (!existing) return { comparable: false, differences: [`The target has no table ${fullName(to)}.`] };
    const problem = await incompatibility(target, to, table, existing);
    if (problem !== undefined) return { comparable: false, differences: [problem] };
    const differences: string[] = [];
    const now = await readTable(source, from);
    const planned = new Set(table.values.map((column) => column.name));
    for (const column of now?.values.filter((each) => !planned.has(each.name)) ?? [])
      differences.push(
        `The source has gained the column ${column.name}, which was neither copied nor compared.`,
      );
    if (orderOf(existing) !== orderOf(table))
      differences.push(`The target's clustering order is (${orderOf(existing)}), not (${orderOf(table)}).`);
    const { defaultTtl } = now ?? table;
    if (existing.defaultTtl !== defaultTtl)
      differences.push(`The target's default TTL is ${existing.defaultTtl} s, not ${defaultTtl} s.`);
    if (reveals !== 'none' && (await probeReveals(target, to, table)) === 'none') {
      differences.push(
        'The target tells no write times or TTLs, so they were not compared. To compare values alone, use --no-preserve.',
      );
    }
    return { comparable: true, differences };
  }

  async ofDataset(dataset: CassandraDataset): Promise<Finding[]> {
    const { table, reveals } = dataset.shape;
    const { target } = this.servers;
    if (hasCounters(table)) return [];
    if (!keepsStamps(dataset, table)) return hidden('The job drops TTLs and write times (preserve: false).');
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
    const { indexes, findings } = planIndexes(asked, shape.table, this.servers.target.facts);
    return { wanted: indexes, all: allIndexes(stored), shortfalls: findings };
  }

  replicaDoubt({ from }: CassandraDataset): Promise<string | undefined> {
    return replicaDoubt(this.servers.source, from.database);
  }

  count(dataset: CassandraDataset, request: CountRequest): Promise<Counted> {
    return countRows(this.servers[request.side], dataset, request);
  }
}
