// An INSERT gives the row a life of its own, with a TTL that CQL never tells. It decides whether the row is there
// once none of its cells is.
import type { HiddenLife } from '../database/comparing.js';
import { endOfCells } from './cells.js';
import { isMultiCell } from './cql-type.js';
import { isStaticOnly, stampsOf, type Row } from './row.js';
import { hasCounters } from './table.js';

/** Most rows begin with a value that lasts, which shows without cutting them into cells. */
function beginsLasting({ data, layout }: Row): boolean {
  const [first] = layout.places;
  if (first?.stamp === undefined || first.column.static || isMultiCell(first.column.type)) return false;
  const at = endOfCells(data, first.stamp);
  return data.readInt32BE(at) === 8 && data.readInt32BE(at + 12) < 0;
}

/** Nothing for a row that one of its cells keeps alive for good, or may. */
export function lifeHiddenIn(row: Row): HiddenLife | undefined {
  if (row.unreadable || beginsLasting(row)) return undefined;
  const { table, places } = row.layout;
  const cells = row.cells();
  if (isStaticOnly(table, cells) || hasCounters(table)) return undefined;
  const own = places.filter(({ column, value }) => !column.static && cells[value]);
  if (own.length === 0) return 'keyOnly';
  const stamps = own.flatMap((place) => stampsOf(cells, place)).filter(({ time }) => time !== undefined);
  return stamps.length > 0 && stamps.every(({ ttl }) => ttl > 0) ? 'expiring' : undefined;
}
