import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import { Refusal } from '../errors.js';
import { again, DONE, type Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import { failRun } from '../migration/setback.js';
import type { Step, StepContext } from '../migration/step.js';
import { notePreparedTargets, targetsNow } from '../proof/identity.js';
import { workThrough } from '../ranges/deal.js';
import { createPass, loadPass } from '../ranges/pass.js';
import { splitDatasets } from '../ranges/split.js';
import { followsChanges } from '../sync/state.js';
import { isRefusedByTarget } from '../target/changes.js';
import { mapLimited } from '../util/async.js';
import { sortable } from '../util/numbers.js';
import { COPY_PASS } from './ledger.js';

export const COPY_RANGE = 'copyRange';
const PREPARES_AT_ONCE = 4;
const MOST_SETTLE_PASSES = 8;

async function notYetSplit({ session }: StepContext): Promise<boolean> {
  return (await loadPass(session, COPY_PASS)) === undefined;
}

async function hasCreated(session: Session): Promise<boolean> {
  const now = await targetsNow(session);
  return (await session.plan()).datasets.some(
    ({ id, targetExists }) => !targetExists && now[id] !== undefined,
  );
}

/** Creates what the target lacks. Hundreds of datasets take Cosmos DB longer than one activity may run. */
export const prepareStep: Step = {
  name: 'prepare',
  phase: 'prepare',
  early: true,
  applies: notYetSplit,
  async run({ session, deadline, progressed }): Promise<Outcome> {
    const { store, partition } = session;
    const { datasets } = await session.plan();
    const key = `prepared:${session.ref.token}`;
    let count = (await store.get<{ count: number }>(partition, key))?.value.count ?? 0;
    while (count < datasets.length) {
      const wave = datasets.slice(count, count + 5 * PREPARES_AT_ONCE);
      try {
        await mapLimited(wave, PREPARES_AT_ONCE, async (dataset) => {
          const access = await session.access(dataset);
          await retrying(() => access.prepare());
        });
      } catch (error) {
        const final = error instanceof Refusal || isRefusedByTarget(error);
        if (final && (await hasCreated(session)))
          return failRun(session, `${error.message} What was created before that stays.`);
        throw error;
      }
      progressed();
      count += wave.length;
      await store.put(partition, [{ key, value: { count } }]);
      if (Date.now() > deadline) return again();
    }
    await notePreparedTargets(session);
    return DONE;
  },
};

export const splitStep: Step = {
  name: 'split',
  phase: 'split',
  applies: notYetSplit,
  async run({ session, migration }): Promise<Outcome> {
    const { datasets } = await session.plan();
    await createPass(session, COPY_PASS, await splitDatasets(session, datasets, 'source', migration.limits));
    return DONE;
  },
};

export const copyStep: Step = {
  name: 'copy',
  phase: 'copy',
  async run({ session }): Promise<Outcome> {
    const pass = await loadPass(session, COPY_PASS);
    if (!pass) throw new Error(`The store has lost the ranges of ${session.ref.id}.`);
    return workThrough(session, pass, COPY_RANGE);
  },
};

/** A lease fences the store, not the target. So counters are gone over by one writer until it has nothing to write. */
export const settleStep: Step = {
  name: 'settle',
  phase: 'settle',
  // Counters that are still being written to never agree: the cutover, or the next run, evens them out.
  applies: async ({ session }) =>
    !followsChanges(await session.job()) && (await session.plan()).datasets.some((dataset) => dataset.settle),
  async run({ session, migration }): Promise<Outcome> {
    let unsettled = (await session.plan()).datasets.filter((dataset) => dataset.settle);
    // Each run gets its own tries, so that a resume after the writes were stopped can succeed.
    for (let round = 0; round < MOST_SETTLE_PASSES * migration.run.number && unsettled.length > 0; round++) {
      const name = `settle-${sortable(round)}`;
      const pass =
        (await loadPass(session, name)) ??
        (await createPass(
          session,
          name,
          await splitDatasets(session, unsettled, 'source', migration.limits),
          1,
        ));
      const { result } = pass;
      if (!result) {
        const outcome = await workThrough(session, pass, COPY_RANGE);
        return outcome.next === 'done' ? again() : outcome;
      }
      unsettled = unsettled.filter((dataset) => (result[dataset.id]?.counts.written ?? 0) > 0);
    }
    if (unsettled.length === 0) return DONE;
    const names = unsettled.map((dataset) => fullName(dataset.from)).join(', ');
    return failRun(
      session,
      `The counters of ${names} keep changing. Stop the writes to both sides, then resume.`,
    );
  },
};
