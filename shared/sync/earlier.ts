import type { Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';
import { changedFields } from '../migration/control.js';
import type { Migration } from '../migration/migration.js';
import { partitionOf } from '../migration/migrations.js';
import type { Session } from '../migration/session.js';
import { loadPlan, type Plan } from '../plan/plan.js';
import { preparedTargets } from '../proof/identity.js';
import { loadSync, routeOf, type SyncState } from './state.js';

export interface Earlier {
  id: string;
  sync: SyncState;
  /** Those of the plan that it has copied, and whose target is still the one that it was. */
  datasets: Dataset[];
}

/** The migration that an incremental one goes on from: the job's last that came to its end, if the job is the same. */
export async function earlierOf(
  session: Session,
  { name, sequence }: Migration,
  plan: Plan,
): Promise<Earlier | undefined> {
  const { store, engine } = session;
  const job = await session.job();
  for (let number = sequence - 1; job.incremental && number > 0; number--) {
    const id = `${name}-${number}`;
    const sync = await loadSync({ store, partition: partitionOf(id) });
    const migration = sync?.ended ? await engine.migrations.get(id) : undefined;
    if (!sync || !migration) continue;
    const earlier = await loadPlan(store, id);
    const sameServers = (['source', 'target'] as const).every((side) =>
      plan.endpoints[side].some((host) => earlier?.endpoints[side].includes(host)),
    );
    if (!sameServers || changedFields(await engine.migrations.jobOf(migration), job).length > 0) break;
    const prepared = await preparedTargets({ store, partition: partitionOf(id) });
    const isCopied = (dataset: Dataset): boolean => {
      const before = prepared[earlier?.datasets.find((each) => routeOf(each) === routeOf(dataset))?.id ?? -1];
      const same = !before || before === dataset.identities?.target;
      return dataset.targetExists && same && routeOf(dataset) in sync.positions;
    };
    const datasets = plan.datasets.filter(isCopied);
    return { id, sync, datasets };
  }
  return undefined;
}

/** The rows that an earlier migration of the job put into a table are no reason to refuse it. */
export async function allowingOwnRecords(session: Session, migration: Migration, plan: Plan): Promise<Plan> {
  const own = (await earlierOf(session, migration, plan))?.datasets.map(({ from }) => fullName(from)) ?? [];
  const findings = plan.findings.filter(
    ({ code, dataset = '' }) =>
      !['target-not-empty', 'target-has-records'].includes(code) || !own.includes(dataset),
  );
  return { ...plan, findings };
}
