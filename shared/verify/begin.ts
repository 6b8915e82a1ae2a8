import type { Job } from '../job/schema.js';
import type { Control, Launch } from '../migration/control.js';
import type { Migrations } from '../migration/migrations.js';

/** Verifies the job's latest migration or, where there is none, a copy that another tool made. */
export async function beginVerification(migrations: Migrations, control: Control, job: Job): Promise<Launch> {
  const latest = await migrations.latest(job.name);
  return latest ? control.perform(latest, 'verify', {}, job) : control.create(job, undefined, 'verify');
}
