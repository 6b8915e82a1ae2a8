import type { DatasetName, Side } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { fullName } from '../database/names.js';
import { Refusal } from '../errors.js';
import type { Finding } from '../plan/finding.js';
import { mapLimited } from '../util/async.js';
import { clamp } from '../util/numbers.js';
import { missingRows } from './missing-rows.js';
import { readReplication } from './replication.js';
import type { Server } from './server.js';
import type { CassandraDataset } from './shape.js';
import { lackOfReplicas } from './shortage.js';

const PARTITIONS = { inAll: 512, leastEach: 4, mostEach: 64 };
const TABLES_AT_ONCE = 4;
/** The sample is part of a cutover's downtime. No table is begun after this long. */
const MOST_SAMPLE_MS = 10_000;

/** Why the nodes that are read may not hold all of these tables, and why those that are written cannot take them. */
export async function ringFindings(
  servers: Record<Side, Server>,
  datasets: readonly CassandraDataset[],
): Promise<Finding[]> {
  const [source, target] = await Promise.all([
    replicaFindings(
      servers.source,
      datasets.map(({ from }) => from),
    ),
    replicaFindings(
      servers.target,
      datasets.map(({ to }) => to),
    ),
  ]);
  const unbuilt = source.length === 0 ? await centerFindings(servers.source, datasets) : [];
  return [...source, ...target, ...unbuilt, ...Object.values(servers).flatMap(absenceFindings)];
}

async function replicaFindings(server: Server, names: DatasetName[]): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const keyspace of new Set(names.map(({ database }) => database))) {
    const tables = new Set(names.filter(({ database }) => database === keyspace).map(fullName));
    const message = await lackOfReplicas(server, keyspace, [...tables].join(', '));
    if (message) findings.push({ code: 'no-replicas', severity: 'blocker', check: server.side, message });
  }
  return findings;
}

function absenceFindings({ side, absentNodes }: Server): Finding[] {
  if (absentNodes.length === 0) return [];
  const message =
    `Of the ${side}'s nodes, ${absentNodes.join(', ')} cannot be reached from here. The others serve, as long as ` +
    'enough replicas are up. Behind a tunnel, add hosts=listed to the connection string.';
  return [{ code: 'absent-nodes', severity: 'warning', message }];
}

/** Holds the center that is read against each other one that has replicas. */
async function centerFindings(source: Server, datasets: readonly CassandraDataset[]): Promise<Finding[]> {
  if (source.readLevel === 'ALL' || source.nodes.every(({ local }) => local)) return [];
  const byCenter = new Map<string, CassandraDataset[]>();
  for (const keyspace of new Set(datasets.map(({ from }) => from.database))) {
    const { centers = {} } = (await readReplication(source, keyspace)) ?? {};
    const tables = datasets.filter(({ from }) => from.database === keyspace);
    for (const center of Object.keys(centers).filter((name) => name !== source.facts.dataCenter))
      byCenter.set(center, [...(byCenter.get(center) ?? []), ...tables]);
  }
  return (
    await Promise.all([...byCenter].map(([center, tables]) => holdAgainst(source, center, tables)))
  ).flat();
}

async function holdAgainst(here: Server, center: string, datasets: CassandraDataset[]): Promise<Finding[]> {
  const { dataCenter } = here.facts;
  const there = await here.visit(center).catch(() => undefined);
  const deadline = performance.now() + MOST_SAMPLE_MS;
  const partitions = Math.round(
    clamp(PARTITIONS.inAll / datasets.length, PARTITIONS.leastEach, PARTITIONS.mostEach),
  );
  const findings: Finding[] = [];
  let compared = 0;
  try {
    await mapLimited(datasets, TABLES_AT_ONCE, async ({ from, shape: { table } }) => {
      if (!there || performance.now() > deadline) return;
      const found = await missingRows({ here, there, name: from, table, partitions }).catch(unasked);
      if (found !== null) compared++;
      if (!found) return;
      const message =
        `The data center "${dataCenter}" lacks ${found.missing} of ${found.of} sampled rows of ${fullName(from)} that ` +
        `"${center}" has, or has older ones. Migrate from the other, with dc=${center}, or first run ` +
        `"nodetool rebuild -- ${center}" on the nodes of "${dataCenter}", or "nodetool repair --full".`;
      findings.push({
        code: 'incomplete-center',
        severity: 'blocker',
        check: 'source',
        sampled: true,
        message,
      });
    });
  } finally {
    await there?.close();
  }
  if (compared === datasets.length || findings.length > 0) return findings;
  const message =
    `The data center "${center}" could not be asked about ${datasets.length - compared} of ${datasets.length} tables, ` +
    `so it is not known whether "${dataCenter}" holds all their rows. If "${dataCenter}" was added later, make sure that it was rebuilt.` +
    (here.address.listedOnly
      ? ` To have that checked, list a host of "${center}" too, and add dc=${dataCenter}.`
      : '');
  return [{ code: 'center-unasked', severity: 'warning', check: 'source', unavoidable: true, message }];
}

/** A passing fault is one of the center that is read, and is for the caller to wait out. */
function unasked(error: unknown): null {
  if ((error instanceof Fault && !error.passing) || error instanceof Refusal) return null;
  throw error;
}
