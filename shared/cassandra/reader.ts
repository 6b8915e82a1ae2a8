import { createHash } from 'node:crypto';
import type { DatasetName, Lookup, Page, Reader, ReadRequest } from '../database/database.js';
import { retrying } from '../database/retry.js';
import { Refusal } from '../errors.js';
import { mapLimited } from '../util/async.js';
import { integerOf, splitCells, type Cell } from './cells.js';
import { equalities, qualified } from './cql.js';
import type { Filter } from './filter.js';
import { keyCells, keyOf, partitionOf } from './keys.js';
import { Row, type Layout } from './row.js';
import { Bill, type Server } from './server.js';
import { tokenOf, within } from './split.js';
import { keyColumns } from './table.js';

/** A table on one side, and what to read of it. */
export interface View {
  server: Server;
  name: DatasetName;
  layout: Layout;
  filter?: Filter;
}

const ENDED = 'end';
const LOOKUPS_AT_ONCE = 64;

/**
 * The cursor is the server's paging state, which points into a partition as well as between two, and a digest
 * of the last partition whose static cells were handed out.
 */
export class RangeReader implements Reader<Row> {
  constructor(
    /** Gives nothing when the table does not exist. */
    private readonly view: () => Promise<View | undefined>,
    private readonly bounds: string,
    private cursor: string | undefined,
  ) {}

  async next(records: number): Promise<Page<Row>> {
    const view = this.cursor === ENDED ? undefined : await this.view();
    if (view === undefined) return { records: [], cursor: ENDED, last: true };
    const { server, name, layout, filter } = view;
    const position = parseCursor(this.cursor);
    const select = within(`SELECT ${layout.selectors} FROM ${qualified(name)}`, layout.table, this.bounds);
    const size = Math.max(1, Math.floor(records));
    let page = await server.read(select, size, position.state);
    // A scan can be ended early without an error, so its end is asked for twice. On the target that costs RU,
    // and is done only for a page that is full.
    if (!page.state && (server.side === 'source' || page.rows.length >= size)) {
      const again = await server.read(select, size, position.state);
      const charge = page.charge === undefined ? undefined : page.charge + (again.charge ?? 0);
      page = { ...(again.state || again.rows.length > page.rows.length ? again : page), charge };
    }

    const readAt = Date.now();
    const all = page.rows.map((data) => new Row(data, layout, readAt));
    const rows = filter ? all.filter((row) => filter.matches(row.cells())) : all;
    const partition = markCarriers(rows, position.partition);
    this.cursor = page.state ? `${page.state.toString('base64url')}.${partition}` : ENDED;
    return { records: rows, cursor: this.cursor, last: page.state === undefined, charge: page.charge };
  }
}

/** The token of the row that a reader would give next. */
export async function nextToken(view: View, { bounds, cursor }: ReadRequest): Promise<bigint | undefined> {
  if (cursor === ENDED) return undefined;
  const { server, name, layout } = view;
  // With the reader's own columns, as they decide which rows there are.
  const select = `SELECT ${tokenOf(layout.table)}, ${layout.selectors} FROM ${qualified(name)}`;
  const { rows } = await server.read(within(select, layout.table, bounds), 1, parseCursor(cursor).state);
  const token = rows[0] && splitCells(rows[0])[0];
  return token ? integerOf(token) : undefined;
}

function parseCursor(cursor: string | undefined): { state?: Buffer; partition: string } {
  if (cursor === undefined) return { partition: '' };
  const [, state, partition = ''] = /^([\w-]+)\.([\w-]*)$/.exec(cursor) ?? [];
  if (state === undefined) {
    throw new Refusal('The stored cursor of a range is damaged. Cancel the migration and start a new one.');
  }
  return { state: Buffer.from(state, 'base64url'), partition };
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
  const { server, name, layout } = view;
  const where = equalities(keyColumns(layout.table).slice(0, params.length));
  const query = `SELECT ${layout.selectors} FROM ${qualified(name)} WHERE ${where} LIMIT 1`;
  let state: Buffer | undefined;
  do {
    const page = await server.read({ query, params }, 1, state);
    bill.add(page.charge);
    if (page.rows[0]) return new Row(page.rows[0], layout, Date.now(), true);
    state = page.state;
  } while (state);
  return undefined;
}

export async function readRow(view: View, key: string, bill: Bill): Promise<Row | undefined> {
  const row = await readFirst(view, keyCells(key), bill);
  return row && keyOf(row) === key ? row : undefined;
}

export async function lookUp(view: View | undefined, keys: readonly string[]): Promise<Lookup<Row>> {
  if (view === undefined) return { records: keys.map(() => undefined) };
  const bill = new Bill();
  const carried = new Set<string>();
  // Each key is retried by itself, or a long list would never get through a small budget in one go.
  const records = await mapLimited(keys, LOOKUPS_AT_ONCE, async (key) => {
    const row = await retrying(() => readRow(view, key, bill));
    if (row === undefined || view.filter?.matches(row.cells()) === false) return undefined;
    row.carriesStatics = !carried.has(partitionOf(row));
    carried.add(partitionOf(row));
    return row;
  });
  return { records, charge: bill.charge };
}
