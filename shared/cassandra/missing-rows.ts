// A data center that was added to a keyspace and never rebuilt answers every read, with the rows that it lacks left out.
import { randomBytes } from 'node:crypto';
import type { DatasetName } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { retrying } from '../database/retry.js';
import { mapLimited, sleep } from '../util/async.js';
import { integerOf, splitCells, type Cell } from './cells.js';
import { isMultiCell } from './cql-type.js';
import { equalities, nameList, qualified, quote } from './cql.js';
import { CODE, ServerFault } from './faults.js';
import type { Server, Statement } from './server.js';
import { ringOf, sliceBounds, WHOLE_TABLE, within } from './split.js';
import { hasCounters, keyColumns, type Table } from './table.js';

const PARTITIONS_PER_PLACE = 4;
const READS_AT_ONCE = 16;
const READ_MS = 3000;
/** A row that is merely on its way arrives within these waits. */
const WAITS_MS = [250, 750, 2000, 2000];
/** Every ring drops a write now and then. */
const TOLERATED_SHARE = 0.02;

export interface Sample {
  /** The center that is read, and the one that it is held against. */
  here: Server;
  there: Server;
  name: DatasetName;
  table: Table;
  partitions: number;
}

/**
 * How many of some rows of another center are absent or older in the one that is read; nothing if too few to matter.
 * No read spans two centers, so none makes the servers repair one from the other.
 */
export async function missingRows(sample: Sample): Promise<{ missing: number; of: number } | undefined> {
  const { here, there, table } = sample;
  const drawn = await drawRows(sample);
  const width = keyColumns(table).length;
  const lacks = async (row: Cell[]): Promise<boolean> => {
    const select = selectRow(sample, row.slice(0, width));
    const found = await retrying(() => firstRow(here, select).catch(ifTombstones(row)));
    if (found && row.every((time, at) => at < width || !isNewer(time, found[at]))) return false;
    // It may have been deleted, or have expired.
    const still = await rowThere(there, select);
    return still !== undefined && row.every((time, at) => at < width || !isNewer(time, still[at]));
  };
  const tolerated = Math.max(drawn.length > 1 ? 1 : 0, drawn.length * TOLERATED_SHARE);
  let missing = drawn;
  for (const ms of [0, ...WAITS_MS]) {
    await sleep(ms);
    const lacking = await mapLimited(missing, READS_AT_ONCE, lacks);
    missing = missing.filter((_, index) => lacking[index]);
    if (missing.length <= tolerated) return undefined;
  }
  return { missing: missing.length, of: drawn.length };
}

function isNewer(time: Cell, than: Cell | undefined): boolean {
  return time !== null && (!than || integerOf(time) > integerOf(than));
}

/** Both ends of each partition: in a time series, one end holds only what was written lately. */
async function drawRows(sample: Sample): Promise<Cell[][]> {
  const [first] = sample.table.clustering;
  const orders = first ? ['ASC', 'DESC'].map((order) => ` ORDER BY ${quote(first.name)} ${order}`) : [''];
  const selects = (await drawPartitions(sample)).flatMap((key) =>
    orders.map((order) => selectRow(sample, key, order)),
  );
  const rows = await mapLimited(selects, READS_AT_ONCE, (select) => rowThere(sample.there, select));
  return distinct(rows.filter((row) => row !== undefined));
}

async function drawPartitions({ there, name, table, partitions }: Sample): Promise<Cell[][]> {
  const ring = ringOf(there);
  const select = `SELECT DISTINCT ${nameList(table.partitionKey)} FROM ${qualified(name)}`;
  const places = ring ? Math.ceil(partitions / PARTITIONS_PER_PLACE) : 1;
  const pages = await mapLimited([...Array(places).keys()], READS_AT_ONCE, async (place) => {
    const token =
      ring && ring.after + (BigInt(`0x${randomBytes(24).toString('hex')}`) % (ring.upTo - ring.after));
    // One begins at the start, so that a small table is never missed.
    const bounds =
      ring && token !== undefined && place > 0 ? sliceBounds(ring, token, ring.upTo) : WHOLE_TABLE;
    const statement = { ...within(select, table, bounds), timeoutMs: READ_MS };
    return (await there.read(statement, Math.ceil(partitions / places)).catch(giveUp)).rows;
  });
  return distinct(pages.flat().map((row) => splitCells(row)));
}

function distinct(rows: Cell[][]): Cell[][] {
  return [...new Map(rows.map((row) => [row.map((cell) => cell?.toString('hex')).join(), row])).values()];
}

/** A row's key, then the write time of each value. A partition of static cells alone has no clustering key. */
function selectRow({ name, table }: Sample, key: Cell[], order = ''): Statement {
  const params = key.filter((cell) => cell !== null);
  const timed = table.values.filter(({ type }) => !hasCounters(table) && !isMultiCell(type));
  const selectors = [
    nameList(keyColumns(table)),
    ...timed.map((column) => `writetime(${quote(column.name)})`),
  ];
  const where = equalities(keyColumns(table).slice(0, params.length));
  return {
    query: `SELECT ${selectors.join(', ')} FROM ${qualified(name)} WHERE ${where}${order} LIMIT 1`,
    params,
  };
}

async function firstRow(server: Server, select: Statement): Promise<Cell[] | undefined> {
  const [row] = (await server.read(select, 1)).rows;
  return row && splitCells(row);
}

function rowThere(there: Server, select: Statement): Promise<Cell[] | undefined> {
  return firstRow(there, { ...select, timeoutMs: READ_MS })
    .catch(ifTombstones(undefined))
    .catch(giveUp);
}

/** One partition that cannot be read must not spoil the sample. */
function ifTombstones<T>(instead: T): (error: unknown) => T {
  return (error) => {
    if (error instanceof ServerFault && error.code === CODE.readFailure) return instead;
    throw error;
  };
}

/** The other center is never waited for. */
function giveUp(error: unknown): never {
  throw error instanceof Fault ? new Fault('fatal', error.side, error.message) : error;
}
