import { COPY_PASS } from '../copy/ledger.js';
import { Refusal } from '../errors.js';
import type { Control, Launch } from '../migration/control.js';
import { type Cutover, isActive, isFinished, type Migration } from '../migration/migration.js';
import { type Migrations, partitionOf } from '../migration/migrations.js';
import { loadPass, type Shelf } from '../ranges/pass.js';
import { updateSync } from './state.js';

/** The cutover that is waiting for its answer. */
export function askedCutover({ cutover, cutoverAt }: Migration): Cutover | undefined {
  return cutoverAt === undefined && cutover?.refusedAt === undefined ? cutover : undefined;
}

export interface CutoverOptions {
  /** Only rehearse: every check but `quiet`, while the application still writes. Nothing is changed. */
  check?: boolean;
  /** Go ahead even if that deletes most of a dataset. */
  force?: boolean;
}

function shelfOf({ store }: Migrations, { id }: Migration): Shelf {
  return { store, partition: partitionOf(id) };
}

/** Throws a `Refusal` unless the migration is online, has its copy, and has not been given up. */
export async function ensureSyncing(migrations: Migrations, seen: Migration): Promise<void> {
  const { id, state } = seen;
  if ((await migrations.jobOf(seen)).mode !== 'online') {
    throw new Refusal(
      `${id} is not an online migration, so it has no cutover. Run its job with mode: online to get one.`,
      'conflict',
    );
  }
  if (seen.cutoverAt !== undefined)
    throw new Refusal(
      `${id} has been cut over already. "rangeferry status ${id}" shows its proof.`,
      'conflict',
    );
  if (isFinished(state) || seen.run.operation !== 'migrate' || seen.run.stop === 'cancel')
    throw new Refusal(`${id} was cancelled, and has not been kept in step. Run its job again.`, 'conflict');
  if (!(await loadPass(shelfOf(migrations, seen), COPY_PASS))?.result) {
    throw new Refusal(
      `${id} has not finished its copy. Let the writes go on, and cut over once it is syncing.`,
      'conflict',
    );
  }
}

/** Stores the request, and resumes the migration if nothing is running it. Asking twice is asking once. */
export async function askForCutover(
  migrations: Migrations,
  control: Control,
  seen: Migration,
  force = false,
): Promise<Launch> {
  if (seen.cutoverAt !== undefined && seen.cutover) {
    const unfinished = seen.run.operation === 'migrate' && !isFinished(seen.state);
    return unfinished ? control.resume(seen) : { migration: seen, launched: false };
  }
  await ensureSyncing(migrations, seen);
  const migration = await migrations.update(seen.id, (current) => {
    const asked = askedCutover(current);
    if (asked && force) return void (asked.force = true);
    if (asked || current.cutoverAt !== undefined) return false;
    current.cutover = { askedAt: Date.now(), force };
    // Calls in the lanes of a catch-up pass, which the cutover has no use for.
    current.run.round++;
    return undefined;
  });
  return control.resume(migration);
}

/** Takes the sync up again after a cutover that was `flawed`. */
export async function reopenSync(
  migrations: Migrations,
  control: Control,
  seen: Migration,
  flawed: boolean,
): Promise<Launch> {
  const { id, name, state } = seen;
  if (!seen.cutover)
    throw new Refusal(
      `${id} came after the cutover, and has no sync. Delete it, and resume the migration that was cut over.`,
      'conflict',
    );
  if (!flawed) {
    throw new Refusal(
      `${id} has been cut over safely, so the target is newer than the source, and a sync would undo the application's writes.`,
      'conflict',
    );
  }
  if (isActive(state))
    throw new Refusal(`${id} is ${state}. Let that end, or cancel it, and then resume.`, 'conflict');
  // A later migration of the job, which only verified, would go on refusing copies and hide this one from its name.
  const latest = await migrations.latest(name);
  if (latest && latest.id !== id)
    throw new Refusal(`${latest.id} has come after ${id}. Delete that one first.`, 'conflict');
  await updateSync(shelfOf(migrations, seen), (sync) => void (sync.ended = false));
  return control.reopen(seen);
}
