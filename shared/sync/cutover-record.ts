// A cutover is history: what it proved and what it cost are stored once, apart from all that later operations rewrite.
import type { Migration } from '../migration/migration.js';
import { type Migrations, partitionOf } from '../migration/migrations.js';
import type { Report } from '../migration/report.js';
import type { PlanSections } from '../plan/report.js';
import type { Proved } from '../proof/report.js';
import type { Shelf } from '../ranges/pass.js';
import { sortable } from '../util/numbers.js';

export interface CutoverRecord extends Proved {
  /** Added before the first later operation, when the run that cut over has ended. */
  spent?: PlanSections['spent'];
}

/** Each run of an attempt has its own, as a run that dies just before the end leaves one that does not count. */
export function recordKeyOf({ run }: Migration): string {
  return `cutover:${sortable(run.operationNumber)}:${sortable(run.number)}`;
}

/** Nothing before the cutover, and for one of the first release that no later operation has followed. */
export async function loadCutoverRecord(
  { store, partition }: Shelf,
  migration: Migration,
): Promise<CutoverRecord | undefined> {
  const key = migration.cutoverAt === undefined ? undefined : migration.cutover?.record;
  return key === undefined ? undefined : (await store.get<CutoverRecord>(partition, key))?.value;
}

/** Completes the record, or makes that of a first release's cutover, before a later operation rewrites what they rest on. */
export async function preserveCutover(
  migrations: Migrations,
  migration: Migration,
  { sync, spent }: Report,
): Promise<void> {
  const shelf = { store: migrations.store, partition: partitionOf(migration.id) };
  const record = await loadCutoverRecord(shelf, migration);
  if (migration.cutoverAt === undefined || !sync?.proof || record?.spent) return;
  const key = migration.cutover?.record ?? recordKeyOf(migration);
  await shelf.store.put<CutoverRecord>(shelf.partition, [
    { key, value: { proof: sync.proof, ru: 0, ...record, spent } },
  ]);
  await migrations.update(migration.id, ({ cutover }) => (cutover ? void (cutover.record = key) : false));
}
