import { createHash } from 'node:crypto';
import type { DatasetName, Lookup, Page, Reader, ReadRequest } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import { mapLimited } from '../util/async.js';
import { integerOf, splitCells, type Cell } from './cells.js';
import { equalities, qualified } from './cql.js';
import { type Cursor, cursorText, ENDED, parseCursor } from './cursor.js';
import type { Filter } from './filter.js';
import { keyCells, keyOf, partitionKeyOf, partitionOf } from './keys.js';
import { isReadFailure, unlessReadFails } from './read-failure.js';
import { Row, staticsOf, type Layout } from './row.js';
import { Bill, type RawPage, type Server, type Statement } from './server.js';
import { endsOf, ringOf, sliceBounds, tokenOf, within } from './split.js';
import { keyColumns } from './table.js';
import { wayPast } from './tombstones.js';
import { describeObstacle, TOMBSTONES, UnreadPartition } from './unread-partition.js';

/** A table on one side, and what to read of it. */
export interface View {
  server: Server;
  name: DatasetName;
  layout: Layout;
  filter?: Filter;
  /** Reads in the server's place, where more than the job's consistency is wanted. */
  replicas?: Pick<Server, 'read'>;
}

export function readFrom(
  { server, replicas }: View,
  statement: Statement,
  rows: number,
  state?: Buffer,
): Promise<RawPage> {
  return (replicas ?? server).read(statement, rows, state);
}

const LOOKUPS_AT_ONCE = 64;

function boundsFrom({ server }: View, bounds: string, { after }: Cursor): string {
  const ring = ringOf(server);
  return ring && after !== undefined ? sliceBounds(ring, after, endsOf(ring, bounds)[1]) : bounds;
}

export class RangeReader implements Reader<Row> {
  /** Lowered while pages run into tombstones. */
  #mostRows = Infinity;

  constructor(
    /** Gives nothing when the table does not exist. */
    private readonly view: () => Promise<View | undefined>,
    private readonly bounds: string,
    private cursor: string | undefined,
  ) {}

  async next(records: number): Promise<Page<Row>> {
    const view = this.cursor === ENDED ? undefined : await this.view();
    if (view === undefined) return { records: [], cursor: ENDED, last: true };
    const position = parseCursor(this.cursor);
    for (;;) {
      const size = Math.max(1, Math.floor(Math.min(records, this.#mostRows)));
      const page = await unlessReadFails(this.#read(view, position, size));
      this.#mostRows = page ? this.#mostRows * 2 : Math.max(1, size / 4);
      if (page) return this.#pageOf(view, position, page);
      if (size === 1) return this.#stepPast(view, position);
    }
  }

  async #read(view: View, position: Cursor, size: number): Promise<RawPage> {
    const { server, name, layout } = view;
    const bounds = boundsFrom(view, this.bounds, position);
    const select = within(`SELECT ${layout.selectors} FROM ${qualified(name)}`, layout.table, bounds);
    const page = await readFrom(view, select, size, position.state);
    // A scan can be ended early without an error, so its end is asked for twice. On the target that costs RU,
    // and is done only for a page that is full.
    if (page.state || (server.side === 'target' && page.rows.length < size)) return page;
    const again = await readFrom(view, select, size, position.state);
    const charge = page.charge === undefined ? undefined : page.charge + (again.charge ?? 0);
    return { ...(again.state || again.rows.length > page.rows.length ? again : page), charge };
  }

  #pageOf({ layout, filter }: View, position: Cursor, { rows: raw, state, charge }: RawPage): Page<Row> {
    const readAt = Date.now();
    const all = raw.map((data) => new Row(data, layout, readAt));
    const rows = filter ? all.filter((row) => filter.matches(row.cells())) : all;
    const carried = markCarriers(rows, position.carried);
    const last = all.at(-1);
    const lastPartition = last
      ? partitionKeyOf(last).filter((cell) => cell !== null)
      : position.lastPartition;
    this.cursor = state ? cursorText({ ...position, state, carried, lastPartition }) : ENDED;
    return { records: rows, cursor: this.cursor, last: state === undefined, charge };
  }

  /** Not even one row can be read from here. */
  async #stepPast(view: View, position: Cursor): Promise<Page<Row>> {
    const { server, name, layout } = view;
    const way = await wayPast(view, { ...position, bounds: boundsFrom(view, this.bounds, position) });
    if (!way) {
      const message = `The ${server.side} gives up on a read of ${fullName(name)}. Its log says why; mostly there are too many tombstones.`;
      throw new Fault('timeout', server.side, message);
    }
    const { after, obstacle } = way;
    if (obstacle && server.side === 'target') {
      const where = `${fullName(name)} in the target, ${describeObstacle(layout.table, obstacle)}`;
      throw new Fault('fatal', 'target', `${where}: ${TOMBSTONES.reason} ${TOMBSTONES.fix}`);
    }
    if (obstacle) this.#mostRows = Infinity;
    this.cursor = after === undefined ? ENDED : cursorText({ carried: position.carried, after });
    const records = obstacle ? [new UnreadPartition(obstacle, layout)] : [];
    return { records, cursor: this.cursor, last: after === undefined };
  }
}

/** The token of the row that a reader would give next. */
export async function nextToken(view: View, { bounds, cursor }: ReadRequest): Promise<bigint | undefined> {
  if (cursor === ENDED) return undefined;
  const { server, name, layout } = view;
  const position = parseCursor(cursor);
  // With the reader's own columns, as they decide which rows there are.
  const select = `SELECT ${tokenOf(layout.table)}, ${layout.selectors} FROM ${qualified(name)}`;
  const statement = within(select, layout.table, boundsFrom(view, bounds, position));
  const [row] = (await unlessReadFails(server.read(statement, 1, position.state)))?.rows ?? [];
  const token = row && splitCells(row)[0];
  return token ? integerOf(token) : undefined;
}

/** Leaves the static cells to each partition's first row, and gives the digest of the last partition. */
function markCarriers(rows: Row[], earlierDigest: string): string {
  const [first] = rows;
  if (!first?.layout.places.some(({ column }) => column.static)) return earlierDigest;
  const digest = (key: string): string => createHash('sha256').update(key, 'latin1').digest('base64url');
  let previous = partitionOf(first);
  for (const row of rows) {
    const partition = partitionOf(row);
    row.carriesStatics = row === first ? digest(partition) !== earlierDigest : partition !== previous;
    previous = partition;
  }
  return digest(previous);
}

/** The first row whose key starts with these values. The filter is not applied. */
export async function readFirst(view: View, params: Cell[], bill: Bill): Promise<Row | undefined> {
  const { name, layout } = view;
  const where = equalities(keyColumns(layout.table).slice(0, params.length));
  const query = `SELECT ${layout.selectors} FROM ${qualified(name)} WHERE ${where} LIMIT 1`;
  let state: Buffer | undefined;
  do {
    const page = await readFrom(view, { query, params }, 1, state);
    bill.add(page.charge);
    if (page.rows[0]) return new Row(page.rows[0], layout, Date.now(), true);
    state = page.state;
  } while (state);
  return undefined;
}

/** One that cannot be read is taken to be there. */
export async function holdsPartition(view: View, key: Cell[]): Promise<boolean> {
  try {
    return (await readFirst(view, key, new Bill())) !== undefined;
  } catch (error) {
    if (isReadFailure(error)) return true;
    throw error;
  }
}

export async function readRow(view: View, key: string, bill: Bill): Promise<Row | undefined> {
  const row = await readFirst(view, keyCells(key), bill);
  return row && keyOf(row) === key ? row : undefined;
}

/** The static values of a partition without rows have arrived, also while the target has rows there. Those are extras. */
async function readCopy(view: View, key: string, bill: Bill): Promise<Row | undefined> {
  const cells = keyCells(key);
  const row = await readFirst(view, cells, bill);
  return row && cells.length < keyColumns(view.layout.table).length ? staticsOf(row) : row;
}

export async function lookUp(view: View | undefined, keys: readonly string[]): Promise<Lookup<Row>> {
  if (view === undefined) return { records: keys.map(() => undefined) };
  const bill = new Bill();
  const carried = new Set<string>();
  // Each key is retried by itself, or a long list would never get through a small budget in one go.
  const records = await mapLimited(keys, LOOKUPS_AT_ONCE, async (key) => {
    const row = await retrying(() => (view.server.side === 'target' ? readCopy : readRow)(view, key, bill));
    if (row === undefined || view.filter?.matches(row.cells()) === false) return undefined;
    row.carriesStatics = !carried.has(partitionOf(row));
    carried.add(partitionOf(row));
    return row;
  });
  return { records, charge: bill.charge };
}
