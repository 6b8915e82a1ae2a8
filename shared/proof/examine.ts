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

export interface Examined {
  /** What one run has seen says nothing of the time after it, so a resume begins anew. */
  run: string;
  operation: number;
  checks: Check[];
  ru: number;
  /** How many targets have been gone through. */
  done: number;
  /** Set when all have. */
  heading?: Pick<Evidence, 'at' | 'source' | 'target' | 'alsoDue'>;
}

export async function loadExamined({ store, partition }: Shelf): Promise<Examined | undefined> {
  return (await store.get<Examined>(partition, KEY))?.value;
}

/** Gives the checks once all are made, and until then what the step is to answer. */
export async function examine(
  context: StepContext,
  occasion: Occasion,
): Promise<Required<Examined> | Outcome> {
  const { session, migration, deadline } = context;
  const { store, partition } = session;
  const { token: run, operationNumber: operation } = migration.run;
  const entry = await store.get<Examined>(partition, KEY);
  const resumed = entry?.value.run === run && entry.value.operation === operation ? entry.value : undefined;
  if (resumed?.heading) return { ...resumed, heading: resumed.heading };

  const examined = resumed ?? { run, operation, checks: [], ru: 0, done: 0 };
  const examination = await Examination.open(session, migration, occasion);
  const groups = byTarget((await session.plan()).datasets);
  const first = examined.done;
  const checks = await mapLimited(
    [...groups.slice(first).entries()],
    GROUPS_AT_ONCE,
    async ([index, group]) => (index > 0 && Date.now() > deadline ? undefined : examination.ofGroup(group)),
  );
  const made = checks.filter((some) => some !== undefined);
  examined.checks.push(...made.flat());
  examined.done += made.length;
  examined.ru += examination.budget.ru;
  if (examined.done === groups.length) {
    // Last, and with catalogs of its own: the datasets must still be the same when all else has been read.
    examined.checks.unshift(...(await (await Examination.open(session, migration, occasion)).ofJob()));
    examined.heading = examination.heading();
  }
  // Conditional, so that a run that was given up for dead cannot put its examination over a later one.
  const stored = await (entry
    ? store.replace(partition, KEY, examined, entry.version)
    : store.create(partition, KEY, examined));
  return stored && examined.heading ? { ...examined, heading: examined.heading } : again();
}
