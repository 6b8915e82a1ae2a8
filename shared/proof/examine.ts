// An examination that may outlast one activity, and what it leaves in the store.
import { again, type Outcome } from '../migration/outcome.js';
import type { StepContext } from '../migration/step.js';
import { byTarget } from '../plan/owners.js';
import type { Shelf } from '../ranges/pass.js';
import { mapLimited } from '../util/async.js';
import type { Check } from './check.js';
import { Examination, type Occasion } from './examination.js';
import type { Evidence } from './proof.js';

const KEY = 'examination';
export const GROUPS_AT_ONCE = 8;

interface Examined {
  /** What one run has seen says nothing of the time after it, so a resume begins anew. */
  run: string;
  operation: number;
  /** Of the targets that are done. */
  ofGroups: Check[];
  ru: number;
  /** How many targets have been gone through. */
  done: number;
  /** Set when all have, with the checks of the job. */
  result?: Omit<Evidence, 'compared' | 'notRun'>;
}

export type Gathered = Omit<Evidence, 'compared'> & { ru: number };

function evidenceOf({ result, ofGroups, ru }: Examined): Gathered | undefined {
  return (
    result && { ...result, checks: [...result.checks, ...ofGroups], notRun: 'It could not be checked.', ru }
  );
}

/** Nothing unless the run with this token has come to the end of an examination. */
export async function loadGathered({ store, partition }: Shelf, run: string): Promise<Gathered | undefined> {
  const examined = (await store.get<Examined>(partition, KEY))?.value;
  return examined?.run === run ? evidenceOf(examined) : undefined;
}

/** Gives the checks once all are made, and until then what the step is to answer. Those of the job are always new. */
export async function examine(context: StepContext, occasion: Occasion): Promise<Gathered | Outcome> {
  const { session, migration, deadline } = context;
  const { store, partition } = session;
  const { token: run, operationNumber: operation } = migration.run;
  const entry = await store.get<Examined>(partition, KEY);
  const resumed = entry?.value.run === run && entry.value.operation === operation ? entry.value : undefined;

  const examined = resumed ?? { run, operation, ofGroups: [], ru: 0, done: 0 };
  const examination = await Examination.open(session, migration, occasion);
  const groups = byTarget((await session.plan()).datasets);
  const first = examined.done;
  const checks = await mapLimited(
    [...groups.slice(first).entries()],
    GROUPS_AT_ONCE,
    async ([index, group]) => (index > 0 && Date.now() > deadline ? undefined : examination.ofGroup(group)),
  );
  const made = checks.filter((some) => some !== undefined);
  examined.ofGroups.push(...made.flat());
  examined.done += made.length;
  examined.ru += examination.budget.ru;
  if (examined.done === groups.length) {
    // Last, and with catalogs of its own: the datasets must still be the same when all else has been read.
    const ofJob = await (await Examination.open(session, migration, occasion)).ofJob();
    examined.result = { ...examination.heading(), checks: ofJob };
  }
  // Conditional, so that a run that was given up for dead cannot put its examination over a later one.
  const stored = await (entry
    ? store.replace(partition, KEY, examined, entry.version)
    : store.create(partition, KEY, examined));
  return (stored && evidenceOf(examined)) || again();
}
