import type { Endpoints } from '../database/connect.js';
import type { Dataset } from '../database/database.js';
import { partitionOf } from '../migration/migrations.js';
import type { Store } from '../store/store.js';
import type { Costs, Estimate } from './estimate.js';
import type { Finding } from './finding.js';

/** What a migration will copy. */
export interface Plan {
  endpoints: Endpoints;
  datasets: Dataset[];
  findings: Finding[];
  estimate: Estimate;
  costs: Costs;
}

export const PLAN_KEY = 'plan';

export async function loadPlan(store: Store, id: string): Promise<Plan | undefined> {
  return (await store.get<Plan>(partitionOf(id), PLAN_KEY))?.value;
}

/** A plan is binding once ranges have been cut from it. Until then each run makes its own, so the job may change. */
export async function bindingPlan(store: Store, id: string): Promise<Plan | undefined> {
  const passes = await store.list(partitionOf(id), { prefix: 'pass:', limit: 1 });
  return passes.length > 0 ? loadPlan(store, id) : undefined;
}
