// Cassandra 5.0 gives a user without UNMASK a masked column's stand-in as if it were the value, with no word of it.
import type { Dataset, DatasetName, Side } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import type { Finding } from '../plan/finding.js';
import { splitCells } from './cells.js';
import { qualified, textLiteral } from './cql.js';
import { ServerFault } from './faults.js';
import type { Server } from './server.js';
import { optional } from './table.js';

/** What a server answers that checks nobody's rights. */
const OPEN_TO_ALL = /not anonymous|AllowAllAuthorizer/i;

/** By table, for these keyspaces. */
async function maskedColumns(server: Server, keyspaces: string[]): Promise<Map<string, string[]>> {
  const masked = new Map<string, string[]>();
  if (server.facts.cosmos || server.facts.majorVersion < 5) return masked;
  for (const database of new Set(keyspaces)) {
    const rows = await optional(
      server.describe<{ table_name: string; column_name: string }>(
        'SELECT table_name, column_name FROM system_schema.column_masks WHERE keyspace_name = ?',
        [database],
      ),
    );
    for (const { table_name: name, column_name: column } of rows)
      masked.set(fullName({ database, name }), [...(masked.get(fullName({ database, name })) ?? []), column]);
  }
  return masked;
}

/** A list without entries comes without rows. */
async function listed(server: Server, query: string): Promise<Buffer[] | 'open'> {
  return retrying(async () => {
    try {
      const { rows } = await server.read({ query, params: [] }, 5000);
      return Array.isArray(rows) ? rows : [];
    } catch (error) {
      if (error instanceof ServerFault && OPEN_TO_ALL.test(error.detail)) return 'open';
      throw error;
    }
  });
}

/** Nothing when the server does not tell, as for a user who signs in with a certificate. */
async function mayUnmask(server: Server, table: DatasetName): Promise<boolean | undefined> {
  const user = server.address.credentials?.username;
  if (user === undefined) return (await listed(server, 'LIST ROLES')) === 'open' || undefined;
  const roles = await listed(server, `LIST ROLES OF ${textLiteral(user)}`);
  const isSuperuser = (role: Buffer): boolean => splitCells(role)[1]?.[0] === 1;
  if (roles === 'open' || roles.some(isSuperuser)) return true;
  const grants = await listed(server, `LIST UNMASK ON TABLE ${qualified(table)} OF ${textLiteral(user)}`);
  return grants === 'open' || grants.length > 0;
}

async function blocker(server: Server, table: DatasetName, columns: string[]): Promise<Finding | undefined> {
  const allowed = await mayUnmask(server, table).catch((error: unknown) => {
    if (error instanceof ServerFault && !error.passing) return undefined;
    throw error;
  });
  if (allowed) return undefined;
  const { side } = server;
  const harm =
    side === 'source' ? 'The masks would be copied in place of the values' : 'The copy could not be compared';
  const message =
    `The ${side} masks ${columns.join(', ')} of ${fullName(table)}, and ` +
    `${allowed === false ? 'its user lacks UNMASK' : 'does not tell whether its user has UNMASK'}. ${harm}. ` +
    `Run GRANT UNMASK ON TABLE ${qualified(table)} TO that user.`;
  return { code: 'masked-columns', severity: 'blocker', check: side, message };
}

export async function maskFindings(
  servers: Record<Side, Server>,
  datasets: readonly Dataset[],
): Promise<Finding[]> {
  const [inSource, inTarget] = await Promise.all([
    maskedColumns(
      servers.source,
      datasets.map(({ from }) => from.database),
    ),
    maskedColumns(
      servers.target,
      datasets.map(({ to }) => to.database),
    ),
  ]);
  const findings: Finding[] = [];
  for (const { from, to } of datasets) {
    const [ours, theirs] = [inSource.get(fullName(from)), inTarget.get(fullName(to))];
    const open = ours?.filter((column) => !theirs?.includes(column)) ?? [];
    const message =
      `The source masks ${open.join(', ')}, and masks are not copied: whoever may read the target sees the values. ` +
      'Limit who may, or mask them there.';
    const found: (Finding | undefined)[] = [
      ours && (await blocker(servers.source, from, ours)),
      theirs && (await blocker(servers.target, to, theirs)),
      open.length > 0 ? { code: 'masks-not-copied', severity: 'warning', message } : undefined,
    ];
    findings.push(...found.flatMap((finding) => (finding ? { ...finding, dataset: fullName(from) } : [])));
  }
  return findings;
}
