import type { Dataset, Side } from '../database/database.js';
import { fullName } from '../database/names.js';
import type { Finding } from '../plan/finding.js';
import { readReplication } from './replication.js';
import type { Server } from './server.js';

/** Why the nodes that are read may not hold all of these tables. */
export async function ringFindings(
  servers: Record<Side, Server>,
  datasets: readonly Dataset[],
): Promise<Finding[]> {
  const { source } = servers;
  const findings: Finding[] = [];
  for (const keyspace of new Set(datasets.map(({ from }) => from.database))) {
    if ((await readReplication(source, keyspace))?.local !== 0) continue;
    const names = datasets.flatMap(({ from }) => (from.database === keyspace ? [fullName(from)] : []));
    const message = `The data center "${source.facts.dataCenter}" holds no replicas of ${names.join(', ')}. Name another in dc=.`;
    findings.push({ code: 'no-replicas', severity: 'blocker', check: 'source', message });
  }
  return findings;
}
