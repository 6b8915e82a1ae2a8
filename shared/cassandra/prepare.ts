import type { DatasetName } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import { Refusal } from '../errors.js';
import type { Job } from '../job/schema.js';
import { clamp } from '../util/numbers.js';
import { int64 } from './cells.js';
import { incompatibility } from './compatibility.js';
import { equalities, nameList, qualified, quote, textLiteral } from './cql.js';
import { isInvalid, lacksCellOptions, ServerFault } from './faults.js';
import { RangeReader, readFirst, type View } from './reader.js';
import { isStaticOnly, stampsOf } from './row.js';
import { Bill, type Server } from './server.js';
import { keepsStamps, type CassandraDataset } from './shape.js';
import { WHOLE_TABLE } from './split.js';
import { definitions, keyColumns, readKeyspaces, readTable, readUserTypes } from './table.js';
import { throughputOptions } from './throughput.js';
import { CELL_OPTIONS, cellOptionsRefusal } from './verdicts.js';

const MOST_REPLICAS = 3;
const PROBE_ROWS = 4;

/** Creates the keyspace, the types and the table where they are missing, and checks what was there. */
export async function prepare(
  dataset: CassandraDataset,
  job: Job,
  source: View,
  target: View,
): Promise<void> {
  const { to, shape } = dataset;
  const { server } = target;
  const existing = await readTable(server, to);
  // Checked again, as a waived blocker must not put bytes into a column of another type.
  const problem = await incompatibility(server, to, shape.table, existing);
  if (problem !== undefined) throw new Refusal(problem);
  if (existing) {
    const unsure = dataset.targetExists && server.facts.cosmos && keepsStamps(dataset, shape.table);
    if (unsure) await ensureCellOptions(source, target);
    return;
  }
  // Only what is missing is sent, so that a user who may create tables but no keyspace gets by.
  if (!(await readKeyspaces(server)).includes(to.database)) {
    await create(server, `the keyspace ${to.database}`, keyspaceStatement(server, to, job));
  }
  const known = new Set((await readUserTypes(server, to.database)).map(({ name }) => name));
  for (const { name, fields } of shape.table.userTypes.filter((type) => !known.has(type.name))) {
    const type = { database: to.database, name };
    const statement = `CREATE TYPE IF NOT EXISTS ${qualified(type)} (${definitions(fields)})`;
    await create(server, `the type ${fullName(type)}`, statement);
  }
  await create(server, `the table ${fullName(to)}`, tableStatement(server, dataset));
  // Another dataset may have made a type or a table of the same name meanwhile.
  const clash = await incompatibility(server, to, shape.table, await readTable(server, to));
  if (clash !== undefined) throw new Refusal(clash);
}

async function create(server: Server, what: string, statement: string): Promise<void> {
  try {
    await server.changeSchema(statement);
  } catch (error) {
    if (!(error instanceof ServerFault) || error.kind !== 'fatal') throw error;
    const hint = /throughput/.test(statement) ? ' A serverless account takes no throughput setting.' : '';
    throw new Refusal(
      `The target refused to create ${what}: ${error.detail}. Create it by hand, or exclude the table.${hint}`,
    );
  }
}

function keyspaceStatement(server: Server, { database }: DatasetName, job: Job): string {
  const replicas = clamp(server.nodes.filter((node) => node.local).length, 1, MOST_REPLICAS);
  // Cosmos DB wants a replication clause and ignores it.
  const replication = server.facts.cosmos
    ? `{'class': 'SimpleStrategy', 'replication_factor': 1}`
    : `{'class': 'NetworkTopologyStrategy', ${textLiteral(server.facts.dataCenter)}: ${replicas}}`;
  const options = [`replication = ${replication}`, ...throughputOptions(server, job.databaseThroughput)];
  return `CREATE KEYSPACE IF NOT EXISTS ${quote(database)} WITH ${options.join(' AND ')}`;
}

function tableStatement(server: Server, dataset: CassandraDataset): string {
  const { table } = dataset.shape;
  const { partitionKey, clustering, defaultTtl } = table;
  const key = [`(${nameList(partitionKey)})`, ...clustering.map(({ name }) => quote(name))].join(', ');
  const order = clustering.map((column) => `${quote(column.name)} ${column.descending ? 'DESC' : 'ASC'}`);
  const options = [
    ...(order.length > 0 ? [`CLUSTERING ORDER BY (${order.join(', ')})`] : []),
    ...(defaultTtl > 0 ? [`default_time_to_live = ${defaultTtl}`] : []),
    ...throughputOptions(server, dataset.settings.throughput),
    ...(server.facts.cosmos && keepsStamps(dataset, table) ? CELL_OPTIONS : []),
  ];
  const columns = definitions([...keyColumns(table), ...table.values]);
  const suffix = options.length > 0 ? ` WITH ${options.join(' AND ')}` : '';
  return `CREATE TABLE IF NOT EXISTS ${qualified(dataset.to)} (${columns}, PRIMARY KEY (${key}))${suffix}`;
}

/**
 * The options cannot be read back; only a timestamped write tells. This one changes no row: it deletes a key
 * that the target lacks, or inserts one that it has, at a time before any of the row's cells.
 */
async function ensureCellOptions(source: View, target: View): Promise<void> {
  const { table, places } = source.layout;
  const reader = new RangeReader(
    () => Promise.resolve({ ...source, filter: undefined }),
    WHOLE_TABLE,
    undefined,
  );
  const records = (await retrying(() => reader.next(PROBE_ROWS))).records.filter((each) => !each.unreadable);
  const row = records.find((each) => !isStaticOnly(table, each.cells())) ?? records[0];
  if (row === undefined) return;
  const cells = row.cells();
  const key = isStaticOnly(table, cells) ? table.partitionKey : keyColumns(table);
  const values = cells.slice(0, key.length);
  const stamps = places.flatMap((place) => stampsOf(cells, place));
  const time = int64(stamps.reduce((early, { time = 1n }) => (time <= early ? time - 1n : early), 0n));
  const name = qualified(target.name);
  const present = await retrying(() => readFirst(target, values, new Bill()));
  const probe = present
    ? {
        query: `INSERT INTO ${name} (${nameList(key)}) VALUES (${key.map(() => '?').join(', ')}) USING TIMESTAMP ?`,
        params: [...values, time],
      }
    : { query: `DELETE FROM ${name} USING TIMESTAMP ? WHERE ${equalities(key)}`, params: [time, ...values] };
  try {
    await retrying(() => target.server.write([probe]));
  } catch (error) {
    if (lacksCellOptions(error)) throw cellOptionsRefusal(target.name);
    // Trouble with this one key is for the copy to report.
    if (!(error instanceof ServerFault) || (error.kind === 'fatal' && !isInvalid(error))) throw error;
  }
}
