// The records whose write times in the target are not the application's. No write can lower a time, so they are
// counted in the proof, and are no difference.
import type { Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';
import { partitionOf } from '../migration/migrations.js';
import { loadPlan } from '../plan/plan.js';
import type { Shelf } from '../ranges/pass.js';
import type { RangeWork } from '../ranges/range-work.js';
import { sortable } from '../util/numbers.js';
import { placeOf } from './kept.js';

const RETIMED = 'retimed:';
export const MOST_RETIMED_COUNTED = 20_000;
/** Each full verification takes over the marks that still matter, so few are ever needed. */
const MOST_EARLIER_MIGRATIONS = 40;

/** A migration, and a dataset's id in it. */
interface Marks {
  partition: string;
  id: number;
}

function prefixOf(dataset: number): string {
  return `${RETIMED}${sortable(dataset)}:`;
}

/** Stored before the write that it is about. */
export function markRetimed({ store, partition }: Shelf, dataset: number, key: string): Promise<void> {
  return store.put(partition, [{ key: RETIMED + placeOf(dataset, key), value: {} }]);
}

/** The job's earlier migrations that have retimed records of this target. */
async function earlierMarks(
  { session: { store }, migration: { name, sequence } }: RangeWork,
  { to }: Dataset,
): Promise<Marks[]> {
  const found: Marks[] = [];
  for (let number = sequence - 1; number > Math.max(0, sequence - 1 - MOST_EARLIER_MIGRATIONS); number--) {
    const partition = partitionOf(`${name}-${number}`);
    if ((await store.list(partition, { prefix: RETIMED, limit: 1 })).length === 0) continue;
    const { datasets = [] } = (await loadPlan(store, `${name}-${number}`)) ?? {};
    for (const { id } of datasets.filter((each) => fullName(each.to) === fullName(to)))
      found.push({ partition, id });
  }
  return found;
}

/** By this migration of the job or an earlier one. */
export async function wasRetimed(work: RangeWork, dataset: Dataset, key: string): Promise<boolean> {
  const { session } = work;
  const holds = async ({ partition, id }: Marks): Promise<boolean> =>
    (await session.store.get(partition, RETIMED + placeOf(id, key))) !== undefined;
  if (await holds({ partition: session.partition, id: dataset.id })) return true;
  for (const marks of await session.once(`retimed earlier ${dataset.id}`, () =>
    earlierMarks(work, dataset),
  )) {
    if (!(await holds(marks))) continue;
    await markRetimed(session, dataset.id, key);
    return true;
  }
  return false;
}

/** Up to `MOST_RETIMED_COUNTED`, since a proof is part of a cutover's downtime. */
export async function countRetimed({ store, partition }: Shelf, dataset: number): Promise<number> {
  let count = 0;
  for (let after: string | undefined; count < MOST_RETIMED_COUNTED;) {
    const entries = await store.list(partition, {
      prefix: prefixOf(dataset),
      after,
      limit: 1000,
    });
    if (entries.length === 0) break;
    count += entries.length;
    after = entries.at(-1)?.key;
  }
  return count;
}
