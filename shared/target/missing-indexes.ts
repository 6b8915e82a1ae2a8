import type { Dataset, DatasetAccess } from '../database/database.js';
import type { Index } from '../database/tuning.js';

/** The indexes that the target should have and lacks. Those that expire records are not due until it is verified. */
export async function missingIndexes(dataset: Dataset, access: DatasetAccess): Promise<Index[]> {
  const due = dataset.indexes?.filter(({ when }) => when !== 'after-verification') ?? [];
  if (due.length === 0) return [];
  const present = new Set((await access.indexes.list()).map(({ signature }) => signature));
  return due.filter(({ signature }) => !present.has(signature));
}
