import { COPY_PASS } from '../copy/ledger.js';
import type { Job } from '../job/schema.js';
import { changedFields, type Control, type Launch } from '../migration/control.js';
import { isActive, isFinished, type Migration } from '../migration/migration.js';
import { type Migrations, partitionOf } from '../migration/migrations.js';
import { loadPass } from '../ranges/pass.js';

/** Whether the verification belongs to that migration, rather than to a new one with a fresh plan. */
async function continues(migrations: Migrations, latest: Migration, job: Job): Promise<boolean> {
  const { id, state, run } = latest;
  // A new migration would hide one that is still to be resumed.
  if (run.operation === 'migrate' && !isFinished(state)) return true;
  if (changedFields(await migrations.jobOf(latest), job).length > 0) return false;
  if (isActive(state) || state === 'paused' || state === 'failed') return true;
  const shelf = { store: migrations.store, partition: partitionOf(id) };
  return run.operationNumber > 1 || (await loadPass(shelf, COPY_PASS)) !== undefined;
}

/** Verifies the job's latest migration or, where there is none of this job, a copy that another tool made. */
export async function beginVerification(migrations: Migrations, control: Control, job: Job): Promise<Launch> {
  const latest = await migrations.latest(job.name);
  if (!latest) return control.create(job, latest, 'verify');
  // How the copy was made has no bearing on what is compared, and is often given by a flag.
  const { mode, incremental } = await migrations.jobOf(latest);
  const asRun = { ...job, mode, incremental };
  return (await continues(migrations, latest, asRun))
    ? control.perform(latest, 'verify', {}, asRun)
    : control.create(job, latest, 'verify');
}
