import type {
  Connection,
  ConnectRequest,
  DatasetAccess,
  DatasetName,
  Inspection,
  Selected,
} from '../database/database.js';
import type { Examiner, Identity } from '../database/examining.js';
import { Refusal } from '../errors.js';
import type { Job } from '../job/schema.js';
import { TableAccess } from './access.js';
import { parseAddress } from './address.js';
import { CassandraExaminer } from './examiner.js';
import { inspect } from './inspect.js';
import { canServe } from './shortage.js';
import type { Row } from './row.js';
import { Server } from './server.js';
import type { CassandraDataset, Shape } from './shape.js';
import { readKeyspaces, readViews } from './table.js';

const SERVER_KEYSPACES =
  /^(system(_(schema|auth|distributed(_everywhere)?|traces|views|virtual_schema|cluster_metadata|cosmos(_internal)?))?|dse_(system(_local)?|security|leases|perf|insights(_local)?))$/;

export class CassandraConnection implements Connection<Row, Shape> {
  readonly sameServer: boolean;

  private constructor(
    private readonly source: Server,
    private readonly target: Server,
  ) {
    this.sameServer = isSameServer(source, target);
  }

  static async open({ source, target, job, log }: ConnectRequest): Promise<CassandraConnection> {
    if (job.target.auth !== undefined) {
      throw new Refusal(
        'target.auth is a setting for DocumentDB. Remove it: Cassandra signs in with a password.',
      );
    }
    const addresses = [parseAddress(source, 'source'), parseAddress(target, 'target')] as const;
    const attempts = [
      Server.connect(addresses[0], 'source', job.source.consistency, log),
      Server.connect(addresses[1], 'target', undefined, log),
    ] as const;
    await Promise.allSettled(attempts);
    try {
      return new CassandraConnection(await attempts[0], await attempts[1]);
    } catch (error) {
      await Promise.allSettled(attempts.map(async (attempt) => (await attempt).close()));
      throw error;
    }
  }

  /** Views are listed too, so that the plan can say what becomes of them. */
  async listDatasets(wanted: (database: string) => boolean): Promise<DatasetName[]> {
    const datasets: DatasetName[] = [];
    for (const database of (await readKeyspaces(this.source)).sort()) {
      if (SERVER_KEYSPACES.test(database) || !wanted(database)) continue;
      const tables = await this.source.describe<{ table_name: string }>(
        'SELECT table_name FROM system_schema.tables WHERE keyspace_name = ?',
        [database],
      );
      const views = await readViews(this.source, database);
      const names = [...tables.map((row) => row.table_name), ...views.keys()];
      datasets.push(...names.sort().map((name) => ({ database, name })));
    }
    return datasets;
  }

  async inspect(selected: Selected, job: Job): Promise<Inspection<Shape>> {
    const examiner = this.examiner(job);
    const [source = '', target] = await Promise.all([
      examiner.identify('source', selected),
      examiner.identify('target', selected),
    ]);
    // Where the data center lacks replicas, any replica gives the sizes, so that the plan gets to its blocker.
    const readable = async (server: Server, { database }: DatasetName): Promise<Server> =>
      (await canServe(server, database)) ? server : server.readingAt('ONE');
    const [from, to] = await Promise.all([
      readable(this.source, selected.from),
      readable(this.target, selected.to),
    ]);
    return { ...(await inspect(from, to, selected, job)), identities: { source, target } };
  }

  examiner(job: Job): Examiner {
    return new CassandraExaminer({ source: this.source, target: this.target }, job);
  }

  open(dataset: CassandraDataset, job: Job): DatasetAccess<Row> {
    ensureSameCenter(this.source, dataset.identities?.source);
    ensureSameCenter(this.target, dataset.identities?.target);
    return new TableAccess(this.source, this.target, dataset, job);
  }

  async close(): Promise<void> {
    await Promise.all([this.source.close(), this.target.close()]);
  }
}

/** A host name, a load balancer or a changed secret can lead one connection to another center than the last. */
function ensureSameCenter({ side, facts }: Server, identity: Identity | undefined): void {
  if (!identity?.startsWith('[')) return;
  const [cluster, dataCenter] = JSON.parse(identity) as string[];
  if (cluster !== facts.cluster || dataCenter === facts.dataCenter) return;
  throw new Refusal(
    `The migration began with the data center "${dataCenter}" of the ${side}, and its connection string now leads ` +
      `to "${facts.dataCenter}", which need not hold the same rows. Put dc=${dataCenter} in it, ` +
      'or cancel the migration and begin another.',
  );
}

function isSameServer(source: Server, target: Server): boolean {
  if (source.address.hosts.some((host) => target.address.hosts.includes(host))) return true;
  // Cosmos DB hides its nodes, and an account's user name is the account's own.
  if (source.facts.cosmos && target.facts.cosmos) {
    const account = source.address.credentials?.username;
    return account !== undefined && account === target.address.credentials?.username;
  }
  const ids = new Set(source.nodes.map(({ id }) => id));
  return target.nodes.some(({ id }) => id !== undefined && ids.has(id));
}
