import { COPY_PASS } from '../copy/ledger.js';
import { partitionOf } from '../migration/migrations.js';
import { DONE, type Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import type { Step } from '../migration/step.js';
import { bindingPlan } from '../plan/plan.js';
import { createPass, type NewRange } from '../ranges/pass.js';
import { splitDatasets } from '../ranges/split.js';
import { runStages } from '../verify/stage.js';
import { PARKED } from './backlog.js';
import { earlierOf } from './earlier.js';
import { FOREIGN, FOREIGN_PASS, NOTE_FOREIGN } from './foreign.js';
import {
  blindDatasets,
  followsChanges,
  loadSync,
  positionOf,
  routeOf,
  SYNC_KEY,
  syncOf,
  type SyncState,
  takePositions,
  trackerOf,
  updateSync,
} from './state.js';

/** Comes before the first read of the copy, so that no change falls between the two. */
export const positionStep: Step = {
  name: 'position',
  phase: 'prepare',
  early: true,
  applies: async ({ session }) =>
    followsChanges(await session.job()) && !(await bindingPlan(session.store, session.ref.id)),
  async run({ session, migration }): Promise<Outcome> {
    const { store, partition, ref } = session;
    const stored = await store.get<SyncState>(partition, SYNC_KEY);
    if (stored?.value.run === ref.token) return DONE;
    const plan = await session.plan();
    const { feed } = await trackerOf(session, await session.dataset(0));
    const sync: SyncState = {
      run: ref.token,
      online: (await session.job()).mode === 'online',
      by: feed ? 'feed' : 'sweep',
      seesDeletes: (await blindDatasets(session)).length === 0,
      ...(await takePositions(session)),
      passes: 0,
      counts: {},
    };
    const earlier = await earlierOf(session, migration, plan);
    if (earlier) {
      for (const each of earlier.datasets) sync.positions[routeOf(each)] = positionOf(earlier.sync, each);
      sync.takenAt = earlier.sync.takenAt;
      sync.earlier = { id: earlier.id, datasets: earlier.datasets.map(({ id }) => id) };
    }
    // Conditional, so that of two calls that ran at once the first stands.
    await (stored
      ? store.replace(partition, SYNC_KEY, sync, stored.version)
      : store.create(partition, SYNC_KEY, sync));
    return DONE;
  },
};

async function inherit({ store, partition }: Session, id: string, prefix: string): Promise<void> {
  for (let after: string | undefined; ;) {
    const entries = await store.list(partitionOf(id), { prefix, after, limit: 1000 });
    if (entries.length === 0) return;
    await store.put(partition, entries);
    after = entries.at(-1)?.key;
  }
}

/** Notes what in the target is not the job's, and leaves out of the copy what an earlier migration has copied. */
export const groundStep: Step = {
  name: 'ground',
  phase: 'prepare',
  async applies({ session }) {
    return followsChanges(await session.job()) && (await loadSync(session))?.guarded === undefined;
  },
  async run({ session, migration: { limits } }): Promise<Outcome> {
    const { earlier, seesDeletes } = await syncOf(session);
    const fresh = (await session.plan()).datasets.filter(({ id }) => !earlier?.datasets.includes(id));
    // Under replace, the keys that a feed names are the job's to overwrite. But it names those outside a filter too.
    const harmless = seesDeletes && (await session.job()).onConflict === 'replace';
    const filled = fresh.filter(
      ({ targetExists, settings }) => targetExists && (!harmless || settings.filter !== undefined),
    );
    if (filled.length > 0) {
      const ranges = (): Promise<NewRange[]> => splitDatasets(session, filled, 'target', limits);
      const passes = await runStages(session, [{ name: FOREIGN_PASS, activity: NOTE_FOREIGN, ranges }]);
      if (!Array.isArray(passes)) return passes;
    }
    if (earlier) {
      for (const prefix of [FOREIGN, PARKED]) await inherit(session, earlier.id, prefix);
      await createPass(session, COPY_PASS, await splitDatasets(session, fresh, 'source', limits));
    }
    const guarded = (await session.store.list(session.partition, { prefix: FOREIGN, limit: 1 })).length > 0;
    await updateSync(session, (sync) => void (sync.guarded ??= guarded));
    return DONE;
  },
};
