import { COPY_PASS } from '../copy/ledger.js';
import { Refusal } from '../errors.js';
import type { Control, Launch } from '../migration/control.js';
import { type Cutover, isFinished, type Migration } from '../migration/migration.js';
import { type Migrations, partitionOf } from '../migration/migrations.js';
import { loadPass } from '../ranges/pass.js';

/** The cutover that is waiting for its answer. */
export function askedCutover({ cutover, cutoverAt }: Migration): Cutover | undefined {
  return cutoverAt === undefined && cutover?.refusedAt === undefined ? cutover : undefined;
}

/** Stores the request, and resumes the migration if nothing is running it. Asking twice is asking once. */
export async function askForCutover(
  migrations: Migrations,
  control: Control,
  seen: Migration,
): Promise<Launch> {
  const { id, state } = seen;
  if ((await migrations.jobOf(seen)).mode !== 'online') {
    throw new Refusal(
      `${id} is not an online migration, so it has no cutover. Run its job with mode: online to get one.`,
      'conflict',
    );
  }
  if (seen.cutoverAt !== undefined)
    return isFinished(state) ? { migration: seen, launched: false } : control.resume(seen);
  if (isFinished(state) || seen.run.operation !== 'migrate' || seen.run.stop === 'cancel')
    throw new Refusal(`${id} was cancelled, and has not been kept in step. Run its job again.`, 'conflict');
  if (!(await loadPass({ store: migrations.store, partition: partitionOf(id) }, COPY_PASS))?.result) {
    throw new Refusal(
      `${id} has not finished its copy. Let the writes go on, and cut over once it is syncing.`,
      'conflict',
    );
  }
  const migration = await migrations.update(id, (current) => {
    if (askedCutover(current) || current.cutoverAt !== undefined) return false;
    current.cutover = { askedAt: Date.now() };
    // Calls in the lanes of a catch-up pass, which the cutover has no use for.
    current.run.round++;
    return undefined;
  });
  return control.resume(migration);
}
