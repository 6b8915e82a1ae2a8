// A record that a rehearsal finds wrong disproves the verification of its dataset, and no later sample may restore that.
import type { Dataset } from '../database/database.js';
import type { Migration } from '../migration/migration.js';
import type { Shelf } from '../ranges/pass.js';
import { scan } from '../store/update.js';
import { sortable } from '../util/numbers.js';

const MOST_KEYS = 100;

interface Disproof {
  dataset: number;
  /** When it was first found. */
  at: number;
  keys: string[];
}

/** A sync that is taken up again verifies anew, and so begins without any. */
function prefixOf({ reopened = 1 }: Migration): string {
  return `disproved:${sortable(reopened)}:`;
}

export async function noteDisproof(
  { store, partition }: Shelf,
  migration: Migration,
  { id }: Dataset,
  keys: string[],
): Promise<void> {
  const disproof: Disproof = { dataset: id, at: Date.now(), keys: keys.slice(0, MOST_KEYS) };
  await store.create(partition, prefixOf(migration) + sortable(id), disproof);
}

/** By dataset id, some keys that were found wrong before this time. */
export async function disprovedBefore(
  { store, partition }: Shelf,
  migration: Migration,
  time: number,
): Promise<Map<number, string[]>> {
  const found = new Map<number, string[]>();
  for await (const { value } of scan<Disproof>(store, partition, { prefix: prefixOf(migration) }))
    if (value.at <= time) found.set(value.dataset, value.keys);
  return found;
}
