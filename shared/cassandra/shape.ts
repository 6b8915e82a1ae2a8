import type { Dataset, Selected } from '../database/database.js';
import type { Reveals } from './row.js';
import { hasCounters, type Table } from './table.js';

/** What `inspect` remembers of a table for the rest of a migration. */
export interface Shape {
  /** As the source defines it. */
  table: Table;
  /** Which write times and TTLs are read from the source. */
  reveals: Reveals;
  targetHadRows: boolean;
}

export type CassandraDataset = Dataset<Shape>;

/** Whether TTLs and write times are carried over. Counters have none. */
export function keepsStamps({ settings }: Selected, table: Table): boolean {
  return settings.preserve !== false && !hasCounters(table);
}
