// What a repair has destroyed. It is stored before the write that it is about, and for good.
import { createHash } from 'node:crypto';
import { Refusal } from '../errors.js';
import type { Migration } from '../migration/migration.js';
import type { Paged, PageRequest } from '../operations.js';
import type { Shelf } from '../ranges/pass.js';
import { sortable } from '../util/numbers.js';

const KEPT = 'kept:';
const UNDONE = 'undone:';
/** A record may be megabytes. */
const MOST_KEPT_PER_PAGE = 20;

/** A record of the target as it was before a repair overwrote or deleted it. */
export interface KeptRecord {
  /** The target's name. */
  dataset: string;
  key: string;
  action: 'overwritten' | 'deleted';
  at: string;
  record: object;
}

export interface StoredKept extends KeptRecord {
  /** What the repair put in its place. The first release did not keep that. */
  written?: object;
}

export function keptPrefixOf(operation: number, dataset: number): string {
  return `${KEPT}${sortable(operation)}:${sortable(dataset)}:`;
}

export function placeOf(dataset: number, key: string): string {
  return `${sortable(dataset)}:${createHash('sha256').update(key).digest('hex').slice(0, 32)}`;
}

export async function keep(
  { store, partition }: Shelf,
  { operation, dataset }: { operation: number; dataset: number },
  records: readonly StoredKept[],
): Promise<void> {
  const entries = records.map((value) => ({
    key: `${KEPT}${sortable(operation)}:${placeOf(dataset, value.key)}`,
    value,
  }));
  if (entries.length > 0) await store.put(partition, entries);
}

/** Of all the migration's repairs, the earliest first. */
export async function listKept({ store, partition }: Shelf, page: PageRequest): Promise<Paged<KeptRecord>> {
  const { after } = page;
  if (after !== undefined && !/^kept:[\w:]{1,100}$/.test(after))
    throw new Refusal('after: pass the "next" value of the page before, unchanged.');
  const limit = Math.min(page.limit, MOST_KEPT_PER_PAGE);
  const entries = await store.list<StoredKept>(partition, { prefix: KEPT, after, limit });
  const next = entries.length === limit ? entries.at(-1)?.key : undefined;
  return {
    items: entries.map(({ value: { dataset, key, action, at, record } }) => ({
      dataset,
      key,
      action,
      at,
      record,
    })),
    next,
  };
}

/** Past every key of this operation. */
function endOf(operation: number): string {
  return `${KEPT}${sortable(operation)}_`;
}

/** The number of the latest repair that has kept anything, unless another undo than `by` has dealt with it. */
export async function ensureUndoable(
  { store, partition }: Shelf,
  { id, cutover, reopened = 0 }: Migration,
  by?: number,
): Promise<number> {
  let latest: number | undefined;
  // A cutover keeps records too. To put those back would undo the application's last writes.
  for (let after = endOf(Math.max(cutover?.operation ?? 0, reopened)); ;) {
    const [entry] = await store.list(partition, { prefix: KEPT, after, limit: 1 });
    if (!entry) break;
    const operation = Number(entry.key.split(':')[1]);
    const undone = await store.get<{ by: number }>(partition, UNDONE + sortable(operation));
    if (!undone || undone.value.by === by) latest = operation;
    after = endOf(operation);
  }
  if (latest !== undefined) return latest;
  throw new Refusal(
    `No repair of ${id} has overwritten or deleted anything that is still to be put back.`,
    'conflict',
  );
}

export function markUndone({ store, partition }: Shelf, operation: number, by: number): Promise<void> {
  return store.put(partition, [{ key: UNDONE + sortable(operation), value: { by } }]);
}
