import { Fault } from '../database/fault.js';
import { DONE, type Outcome } from '../migration/outcome.js';
import { failRun } from '../migration/setback.js';
import type { Step } from '../migration/step.js';
import { allowingOwnRecords } from '../sync/earlier.js';
import { assess, refuseBlockers } from './assess.js';
import { bindingPlan, type Plan, PLAN_KEY } from './plan.js';

/** Makes the plan of a new migration. On a resume it only checks that both sides can be reached. */
export const assessStep: Step = {
  name: 'assess',
  phase: 'assess',
  early: true,
  async run({ session, migration }): Promise<Outcome> {
    const { store, partition, ref } = session;
    const earlier = await store.get<Plan & { run: string }>(partition, PLAN_KEY);
    const planned = await bindingPlan(store, migration.id);
    try {
      const connected = await session.connected();
      if (planned || earlier?.value.run === ref.token) return DONE;
      const job = await session.job();
      const migrates = migration.run.operation === 'migrate';
      const once = { boost: undefined, mode: undefined, incremental: undefined };
      const assessed = await assess(migrates ? job : { ...job, ...once }, connected);
      const plan = await allowingOwnRecords(session, migration, assessed);
      if (migrates) refuseBlockers(plan, job);
      // Conditional, so that of two assessments that ran at once the first stands.
      const value = { ...plan, run: ref.token };
      await (earlier
        ? store.replace(partition, PLAN_KEY, value, earlier.version)
        : store.create(partition, PLAN_KEY, value));
      return DONE;
    } catch (error) {
      // A server that has never answered is a mistake in the job, and someone at a terminal wants to hear at once.
      // Anything else may be an outage, which is waited out.
      if (!(error instanceof Fault) || (planned && !migration.run.attended)) throw error;
      // A copy that has begun is no longer "before any write".
      return failRun(session, error.message, !planned || migration.run.operation !== 'migrate');
    }
  },
};
