// A row as it is kept. Values are CQL's own bytes, in hexadecimal; write times are microseconds, and TTLs the
// seconds that were left.
import { type Cell, int32, int64, joinCells } from './cells.js';
import { isMultiCell } from './cql-type.js';
import { type Layout, Row, stampsOf } from './row.js';
import { keyColumns } from './table.js';

interface ColumnJson {
  column: string;
  value: string | null;
  writeTimes?: (string | null)[];
  ttls?: number[];
}

export function rowToJson(row: Row): { columns: ColumnJson[] } {
  const { table, places } = row.layout;
  const cells = row.cells();
  const hex = (at: number): string | null => (cells[at] ? `0x${cells[at].toString('hex')}` : null);
  const values = places.map((place) => {
    const stamps = stampsOf(cells, place);
    const writeTimes = stamps.map(({ time }) => time?.toString() ?? null);
    return {
      column: place.column.name,
      value: hex(place.value),
      writeTimes,
      ttls: stamps.map(({ ttl }) => ttl),
    };
  });
  return {
    columns: [...keyColumns(table).map(({ name }, at) => ({ column: name, value: hex(at) })), ...values],
  };
}

/** `readAt`: when its TTLs count from. */
export function rowFromJson(json: object, layout: Layout, readAt: number): Row {
  const { columns } = json as { columns: ColumnJson[] };
  const cells = columns.map(({ value }): Cell =>
    value === null ? null : Buffer.from(value.slice(2), 'hex'),
  );
  for (const { column, value, stamp } of layout.places) {
    if (stamp === undefined) continue;
    const { writeTimes = [], ttls = [] } = columns[value] ?? {};
    const packed = (each: Cell[]): Cell =>
      each.length > 0 && isMultiCell(column.type)
        ? Buffer.concat([int32(each.length), joinCells(each)])
        : (each[0] ?? null);
    cells[stamp] = packed(writeTimes.map((time) => (time === null ? null : int64(BigInt(time)))));
    cells[stamp + 1] = packed(ttls.map((ttl) => (ttl === 0 ? null : int32(ttl))));
  }
  return new Row(joinCells(cells), layout, readAt, true);
}
