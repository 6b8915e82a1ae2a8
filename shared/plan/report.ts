import { connect, type Credentials } from '../database/connect.js';
import type { Job } from '../job/schema.js';
import type { Migration } from '../migration/migration.js';
import type { Shelf } from '../ranges/pass.js';
import { assess } from './assess.js';
import type { Plan } from './plan.js';

export type PlanReport = Pick<Plan, 'estimate' | 'findings'> & { datasets: object[] };

/** Assesses a job on connections of its own. Writes nothing, not even to the store. */
export async function planJob(job: Job, credentials: Credentials): Promise<PlanReport> {
  const connected = await connect(job, credentials);
  try {
    return await assess(job, connected);
  } finally {
    await connected.connection.close();
  }
}

/** What the plan, and the work on the target around the copy, add to a migration's report. */
export interface PlanSections {
  estimate?: Plan['estimate'];
  findings: Plan['findings'];
}

/** `ru`: what the copy has spent. */
export function planSections(
  shelf: Shelf,
  migration: Migration,
  plan: Plan | undefined,
  ru: number,
): Promise<PlanSections> {
  return Promise.resolve(
    shelf && migration && [ru] && { estimate: plan?.estimate, findings: plan?.findings ?? [] },
  );
}
