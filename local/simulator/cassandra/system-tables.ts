import { createHash, randomBytes } from 'node:crypto';
import type { Catalog } from './catalog.js';
import { Refusal } from './errors.js';
import type { CassandraSimulatorOptions } from './options.js';
import { replaceCells, textPrepared, textRows, withoutRows } from './results.js';
import type { BoundStatement, Statement } from './statement.js';
import { find, syntaxOf } from './tokens.js';
import { int } from './wire.js';

const LOOPBACK = Buffer.of(127, 0, 0, 1);
const FEED_RANGES = { keyspace: 'system_cosmos', table: 'feedranges', columns: ['range'] };
const FEED_RANGE_KEYS = ['keyspace_name', 'table_name'];

export const isTopology = ({ keyspace, table }: Statement): boolean =>
  keyspace === 'system' && ['local', 'peers', 'peers_v2'].includes(table);

export const isFeedRanges = ({ kind, keyspace, table }: Statement): boolean =>
  kind === 'read' && keyspace === FEED_RANGES.keyspace && table === FEED_RANGES.table;

/** The cells of `system.local` that make the simulator a cluster of its own, so no driver goes round it. */
export function identity(options: CassandraSimulatorOptions, port: number): Map<string, Buffer> {
  const { cosmos = true } = options;
  const { dataCenter = cosmos ? 'West US' : '', releaseVersion = cosmos ? '3.11.0' : '' } = options;
  const cells = new Map<string, Buffer>([['rpc_port', int(port)]]);
  for (const name of ['rpc_address', 'listen_address', 'broadcast_address']) cells.set(name, LOOPBACK);
  if (dataCenter) cells.set('data_center', Buffer.from(dataCenter));
  if (releaseVersion) cells.set('release_version', Buffer.from(releaseVersion));
  if (cosmos) {
    cells.set('cluster_name', Buffer.from(`cosmos-simulator-${port}`));
    cells.set('cql_version', Buffer.from('3.4.4'));
    cells.set('host_id', randomBytes(16));
  }
  return cells;
}

export function disguiseTopology(statement: Statement, answer: Buffer, cells: Map<string, Buffer>): Buffer {
  return statement.table === 'local' ? replaceCells(answer, cells, statement.columns) : withoutRows(answer);
}

export function prepareFeedRanges(statement: Statement): Buffer {
  const id = createHash('sha256').update(statement.query).digest().subarray(0, 16);
  return textPrepared(id, FEED_RANGES, markers(statement));
}

/** One row for each physical partition. The text of a range is the simulator's own. */
export function readFeedRanges({ statement, values }: BoundStatement, catalog: Catalog): Buffer {
  const [keyspace = '', table = ''] = FEED_RANGE_KEYS.map((column) => {
    const at = find(statement.tokens, column, '=');
    if (at < 0) throw new Refusal(`system_cosmos.feedranges must be restricted by ${column}.`);
    const marker = markers(statement).indexOf(column);
    return marker < 0 ? statement.tokens[at + 2]?.text : values[marker]?.toString();
  });
  const count = catalog.table(keyspace, table).owner.meter.partitionCount;
  const ranges = Array.from({ length: count }, (_, i) => [JSON.stringify({ min: i, max: i + 1, of: count })]);
  return textRows(FEED_RANGES, ranges);
}

function markers({ tokens }: Statement): string[] {
  return tokens.flatMap((token, i) => (syntaxOf(token) === '?' ? [tokens[i - 2]?.text ?? ''] : []));
}
