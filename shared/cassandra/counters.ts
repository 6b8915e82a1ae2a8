import { PRESENT, WRITTEN, type Verdict } from '../database/database.js';
import { int64, integerOf } from './cells.js';
import { equalities, qualified, quote } from './cql.js';
import { readFirst, type View } from './reader.js';
import { isStaticOnly, type Row } from './row.js';
import type { Bill, Statement } from './server.js';
import { keyColumns } from './table.js';

/**
 * Reads the target's counters and adds what is missing, so that no increment is ever sent twice. One that
 * lands late is taken back by the next pass. A counter that the source never set is left alone.
 */
export async function evenCounters(
  target: View,
  row: Row,
  bill: Bill,
  send: (statement: Statement) => Promise<void>,
): Promise<Verdict> {
  const { table, places } = row.layout;
  const cells = row.cells();
  const key = cells.slice(
    0,
    isStaticOnly(table, cells) ? table.partitionKey.length : keyColumns(table).length,
  );
  const inRow = (await readFirst(target, key, bill))?.cells();
  // A partition can hold static counters before it holds this row.
  const needsPartition = !inRow && row.carriesStatics && places.some(({ column }) => column.static);
  const inPartition = needsPartition
    ? (await readFirst(target, key.slice(0, table.partitionKey.length), bill))?.cells()
    : inRow;
  const gaps = places.flatMap(({ column, value }) => {
    const [wanted, found] = [cells[value], (column.static ? inPartition : inRow)?.[value]];
    if (!wanted || (column.static && !row.carriesStatics)) return [];
    const by = BigInt.asIntN(64, integerOf(wanted) - (found ? integerOf(found) : 0n));
    return [{ column, by, agrees: found?.equals(wanted) === true }];
  });
  const missing = gaps.filter(({ agrees }) => !agrees);
  // A row that has landed is sent again to learn whether the target takes writes, so it adds 0.
  const changes = missing.length === 0 && row.landed ? gaps : missing;
  if (changes.length === 0) return PRESENT;

  const where = changes.every(({ column }) => column.static) ? table.partitionKey : keyColumns(table);
  const additions = changes.map(({ column }) => `${quote(column.name)} = ${quote(column.name)} + ?`);
  await send({
    query: `UPDATE ${qualified(target.name)} SET ${additions.join(', ')} WHERE ${equalities(where)}`,
    params: [...changes.map(({ by }) => int64(by)), ...key.slice(0, where.length)],
  });
  return missing.length === 0 ? PRESENT : WRITTEN;
}
