import type { DatasetName, Inspection, Selected } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import { Refusal } from '../errors.js';
import type { Job } from '../job/schema.js';
import { incompatibility } from './compatibility.js';
import { nameList, qualified } from './cql.js';
import { estimate } from './estimate.js';
import { compileFilter } from './filter.js';
import { findingsOf } from './findings.js';
import { planIndexes } from './indexes.js';
import { loadOf, provisionOf } from './provision.js';
import { unlessReadFails } from './read-failure.js';
import { Layout, probeReveals } from './row.js';
import type { Server } from './server.js';
import { keepsStamps, type Shape } from './shape.js';
import { hasCounters, readIndexes, readKeyspaces, readTable, readViews, type Table } from './table.js';
import { throughputOf } from './throughput.js';

const NO_TABLE: Table = {
  partitionKey: [],
  clustering: [],
  values: [],
  userTypes: [],
  defaultTtl: 0,
  compact: false,
};

export async function inspect(
  source: Server,
  target: Server,
  selected: Selected,
  job: Job,
): Promise<Inspection<Shape>> {
  ensureSettings(selected);
  const { from, to } = selected;
  const [table, existing] = await Promise.all([readTable(source, from), readTable(target, to)]);
  const keyspace = existing !== undefined || (await readKeyspaces(target)).includes(to.database);
  const exists = { keyspace, table: existing !== undefined };
  const common = {
    targetExists: existing !== undefined,
    throughput: throughputOf(target, selected, job, exists),
  };
  if (table === undefined) return { ...common, ...(await skippedView(source, from)) };

  const filter = compileFilter(selected, table);
  const reveals = keepsStamps(selected, table) ? await probeReveals(source, from, table) : 'none';
  const [size, ours, theirs, targetHadRows, problem] = await Promise.all([
    estimate({ server: source, name: from, layout: new Layout(table, 'none'), filter }),
    job.indexes === 'off' ? [] : readIndexes(source, from),
    existing && job.indexes !== 'suspend' ? readIndexes(target, to) : [],
    existing !== undefined && hasRows(target, to, existing),
    incompatibility(target, to, table, existing),
  ]);
  const { records, bytes } = size;
  const { cosmos } = target.facts;
  const shape: Shape = { table, reveals, targetHadRows };
  const findings = findingsOf({ ...shape, ...size, selected, existing, intoCosmos: cosmos });
  const wanted = ours.filter(({ name }) => !selected.settings.skipIndexes?.includes(name));
  const { indexes, findings: aboutIndexes } = planIndexes(wanted, table, target.facts);
  findings.push(...aboutIndexes.map((finding) => ({ ...finding, dataset: fullName(from) })));
  const block = (code: string, message: string, firm?: boolean): number =>
    findings.unshift({ code, severity: 'blocker', dataset: fullName(from), message, firm });
  if (targetHadRows && job.onConflict === 'reject') {
    block(
      'target-not-empty',
      `The target table ${fullName(to)} already has rows, and CQL cannot cheaply write only the absent ones. ` +
        'Empty it, or set onConflict: replace; with write times kept, the newer cell then wins.',
    );
  }
  if (problem !== undefined) block('incompatible-table', problem, true);
  const paid = cosmos && { provision: provisionOf(selected, job, exists), load: loadOf(size, theirs.length) };
  return {
    ...common,
    ...paid,
    records,
    bytes,
    findings,
    indexes,
    targetHasRecords: targetHadRows,
    settle: hasCounters(table),
    shape,
  };
}

function ensureSettings({ from, to, settings }: Selected): void {
  for (const field of ['shardKey', 'splitBy'] as const) {
    if (settings[field] === undefined) continue;
    throw new Refusal(
      `${field} is a setting for MongoDB. Remove it from ${fullName(from)}: a table is split and spread by its partition key.`,
    );
  }
  if (settings.reshape !== undefined)
    throw new Refusal(
      `reshape is a setting for MongoDB. Remove it from ${fullName(from)}: a table keeps its columns.`,
    );
  if (!/^\w{1,48}$/.test(to.database) || !/^\w+$/.test(to.name)) {
    throw new Refusal(
      `${JSON.stringify(fullName(to))} cannot name a table. In "to", use letters, digits and _, at most 48 for the keyspace.`,
    );
  }
}

async function skippedView(
  source: Server,
  from: DatasetName,
): Promise<Omit<Inspection<Shape>, 'targetExists' | 'throughput'>> {
  const base = (await readViews(source, from.database)).get(from.name);
  if (base === undefined) {
    throw new Refusal(`The source has no table ${fullName(from)}. Names are case-sensitive.`, 'not-found');
  }
  const message =
    `The materialized view ${from.name} is not copied: its rows come from the table ${base}. In Cosmos DB ` +
    'views are a preview feature; create it there, or have the application keep a second table.';
  return {
    records: 0,
    bytes: 0,
    skip: true,
    findings: [{ code: 'materialized-view', severity: 'warning', dataset: fullName(from), message }],
    shape: { table: NO_TABLE, reveals: 'none', targetHadRows: false },
  };
}

async function hasRows(server: Server, name: DatasetName, table: Table): Promise<boolean> {
  const select = {
    query: `SELECT ${nameList(table.partitionKey)} FROM ${qualified(name)} LIMIT 1`,
    params: [],
  };
  let state: Buffer | undefined;
  do {
    const page = await retrying(() => unlessReadFails(server.read(select, 1, state)));
    // Rows may lie behind tombstones.
    if (!page || page.rows.length > 0) return true;
    state = page.state;
  } while (state);
  return false;
}
