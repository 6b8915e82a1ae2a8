import { budgetOf } from '../budget/ceiling.js';
import { lanesFor } from '../budget/lanes.js';
import type { Migration } from '../migration/migration.js';
import { DONE, again, type LaneInput, type Memo, type Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import { scan } from '../store/update.js';
import { sum } from '../util/numbers.js';
import { Lease } from './lease.js';
import { completePass, type Pass, type Queue, queuePrefix, rangesOf } from './pass.js';
import { isLeased, type Range } from './range.js';

/** How many lanes a queue's budget calls for, by what the run knows now. */
export function lanesOf({ throughput, mostLanes = Infinity }: Queue, { run, limits }: Migration): number {
  const capacity = run.capacities[throughput.owner] ?? { provisioned: throughput.ruPerSecond };
  return Math.min(mostLanes, lanesFor(throughput.metered, budgetOf(capacity, limits.budget)));
}

/** What a step answers to get a pass worked through by `activity`: lanes to run, or `DONE` once no range is left. */
export async function workThrough(session: Session, pass: Pass, activity: string): Promise<Outcome> {
  if (pass.result) return DONE;
  const migration = await session.engine.migrations.updateRun(session.ref, (current) => {
    if (current.pass === pass.name) return false;
    current.pass = pass.name;
    return undefined;
  });
  const open = pass.queues.map(() => ({ free: 0, leased: 0 }));
  for await (const { key, value: range } of rangesOf(session, pass)) {
    const queue = open[parseInt(key.slice(pass.prefix.length), 10)];
    if (queue && !range.done) queue[isLeased(range, session.ref.token, Date.now()) ? 'leased' : 'free']++;
  }
  if (open.every(({ free, leased }) => free + leased === 0)) {
    await completePass(session, pass);
    return DONE;
  }
  const wanted = sum(pass.queues.entries(), ([index, queue]) => {
    const { free = 0, leased = 0 } = open[index] ?? {};
    return Math.max(0, Math.min(free, lanesOf(queue, migration) - leased));
  });
  // What is left is held by an activity that no lane waits for: a duplicate, or one that died.
  if (wanted === 0) return again(1000);
  const { budget, maxLanes = Infinity } = migration.limits;
  // A cap on the whole job is spent by as few lanes as it would be on one owner, and a few more for small datasets.
  const affordable = budget?.ruPerSecond === undefined ? Infinity : Math.ceil(budget.ruPerSecond / 200);
  const lanes = Math.min(wanted, affordable, maxLanes, session.engine.mostLanes);
  return { next: 'fan-out', activity, pass: pass.name, lanes, round: migration.run.round };
}

export interface Taken {
  lease: Lease;
  queue: Queue;
  /** Where the lane's next search starts. */
  position: Pick<Memo, 'queue' | 'after'>;
}

/** The first free range of the lane's queue, or else of the next queue that has fewer lanes than it could use. */
export async function takeRange(
  session: Session,
  pass: Pass,
  migration: Migration,
  { lane, lanes, memo }: LaneInput,
): Promise<Taken | undefined> {
  const { token } = session.ref;
  const first = memo.queue ?? Math.floor((lane * pass.queues.length) / lanes);
  const exhausted = await session.once(`exhausted ${pass.name}`, () => Promise.resolve(new Set<number>()));
  for (let step = 0; step < pass.queues.length; step++) {
    const index = (first + step) % pass.queues.length;
    const queue = pass.queues[index];
    if (!queue || exhausted.has(index)) continue;
    const wanted = lanesOf(queue, migration);
    const options = { prefix: queuePrefix(pass, index), after: step === 0 ? memo.after : undefined };
    let { after } = options;
    let held = 0;
    for await (const entry of scan<Range>(session.store, session.partition, {
      ...options,
      pageSize: 4 * wanted + 8,
    })) {
      if (entry.value.done) {
        if (held === 0) after = entry.key;
        continue;
      }
      const free = !isLeased(entry.value, token, Date.now());
      const lease = free ? await Lease.take(session, token, entry) : undefined;
      if (lease) return { lease, queue, position: { queue: index, after } };
      // The lane that was quicker may have finished it already, so a lost race counts only as a held range.
      if (++held >= wanted && (pass.queues.length > 1 || lanes > wanted)) break;
    }
    if (held === 0) exhausted.add(index);
  }
  return undefined;
}
