import { SMALLEST_RU_PER_SECOND } from '../budget/congestion.js';
import { lanesFor } from '../budget/lanes.js';
import type { Migration } from '../migration/migration.js';
import { DONE, again, type Memo, type Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import type { Entry } from '../store/store.js';
import { scan } from '../store/update.js';
import { sortable } from '../util/numbers.js';
import { FEW_LANES, loadBookmark, saveBookmark } from './bookmark.js';
import { Lease } from './lease.js';
import { completePass, type Pass, type Queue, queuePrefix, rangesOf } from './pass.js';
import { isLeased, newRange, type Range } from './range.js';

/** How many lanes a queue's budget calls for, by what the run knows now. */
export function lanesOf({ throughput, mostLanes = Infinity }: Queue, { run, limits }: Migration): number {
  const capacity = run.capacities[throughput.owner] ?? { provisioned: throughput.ruPerSecond };
  return Math.min(mostLanes, lanesFor(throughput.metered, capacity, limits.budget));
}

/** A pass's ranges, after making those that have been cut off others. Their keys sort just after the one they came from. */
async function rangesWithOffcuts(session: Session, pass: Pass): Promise<Entry<Range>[]> {
  const ranges = new Map<string, Entry<Range>>();
  for await (const entry of rangesOf(session, pass)) ranges.set(entry.key, entry);
  const missing = [...ranges.values()]
    .flatMap(({ key, value: { dataset, offcuts = [] } }) =>
      offcuts.map(({ bounds, size }, index) => ({
        key: `${key}_${sortable(index)}`,
        value: newRange(dataset, bounds, size),
      })),
    )
    .filter(({ key }) => !ranges.has(key));
  for (const { key, value } of missing) await session.store.create(session.partition, key, value);
  return missing.length > 0 ? rangesWithOffcuts(session, pass) : [...ranges.values()];
}

/** What a step answers to get a pass worked through by `activity`: lanes to run, or `DONE` once no range is left. */
export async function workThrough(session: Session, pass: Pass, activity: string): Promise<Outcome> {
  if (pass.result) return DONE;
  const migration = await session.engine.migrations.updateRun(session.ref, (current) => {
    if (current.pass === pass.name) return false;
    current.pass = pass.name;
    return undefined;
  });
  const open = pass.queues.map((queue) => ({
    wanted: lanesOf(queue, migration),
    free: [] as string[],
    leased: 0,
    after: undefined as string | undefined,
  }));
  for (const { key, value: range } of await rangesWithOffcuts(session, pass)) {
    const [index, position = ''] = key.slice(pass.prefix.length).split(':');
    const queue = open[Number(index)];
    if (!queue) continue;
    if (isLeased(range, session.ref.token, Date.now())) queue.leased++;
    else if (!range.done) queue.free.push(position);
    else if (queue.leased + queue.free.length === 0) queue.after = key;
  }
  if (open.every(({ free, leased }) => free.length + leased === 0)) {
    await completePass(session, pass);
    return DONE;
  }
  const dealt = open
    .flatMap(({ wanted, free, leased }, queue) =>
      free.slice(0, Math.max(0, wanted - leased)).map((position, turn) => ({ turn, queue, position })),
    )
    .sort((a, b) => a.turn - b.turn);
  // What is left is held by an activity that no lane waits for: a duplicate, or one that died.
  if (dealt.length === 0) return again(1000);
  const { budget, maxLanes = Infinity } = migration.limits;
  const affordable = Math.ceil((budget?.ruPerSecond ?? Infinity) / SMALLEST_RU_PER_SECOND);
  const lanes = dealt
    .slice(0, Math.min(affordable, maxLanes, session.engine.mostLanes))
    .map(({ queue, position }) => ({ queue, dealt: position, after: open[queue]?.after }));
  return { next: 'fan-out', activity, pass: pass.name, lanes, round: migration.run.round };
}

export interface Taken {
  lease: Lease;
  queue: Queue;
  /** Where the lane's next search starts. */
  position: Memo;
}

async function takeIfFree(session: Session, entry: Entry<Range> | undefined): Promise<Lease | undefined> {
  const { token } = session.ref;
  const free = entry && !entry.value.done && !isLeased(entry.value, token, Date.now());
  return free ? Lease.take(session, token, entry) : undefined;
}

/**
 * The range dealt to the lane, or that it had before. Else the first free one of its queue, or of the next queue that
 * has fewer lanes than it could use.
 */
export async function takeRange(
  session: Session,
  pass: Pass,
  migration: Migration,
  memo: Memo,
): Promise<Taken | undefined> {
  const { store, partition } = session;
  const exhausted = await session.once(`exhausted ${pass.name}`, () => Promise.resolve(new Set<number>()));
  // A range may have been cut off another since the queue was found empty.
  if (memo.dealt !== undefined) exhausted.delete(memo.queue ?? 0);
  for (let step = 0; step < pass.queues.length; step++) {
    const index = ((memo.queue ?? 0) + step) % pass.queues.length;
    const queue = pass.queues[index];
    if (!queue || exhausted.has(index)) continue;
    const prefix = queuePrefix(pass, index);
    let after = step === 0 ? memo.after : undefined;
    const taken = (lease: Lease): Taken => {
      const dealt = lease.key.slice(prefix.length);
      return { lease, queue, position: { queue: index, after, dealt } };
    };
    if (step === 0 && memo.dealt !== undefined) {
      const lease = await takeIfFree(session, await store.get<Range>(partition, prefix + memo.dealt));
      if (lease) return taken(lease);
    }
    const wanted = lanesOf(queue, migration);
    const shared = step === 0 && wanted > FEW_LANES;
    const bookmark = shared ? await loadBookmark(session, index, prefix, migration) : undefined;
    after = bookmark?.done ?? after;
    const fromStart = bookmark?.upTo === undefined;
    let upTo = bookmark?.upTo ?? after;
    let lease: Lease | undefined;
    let held = 0;
    const pageSize = FEW_LANES + (fromStart ? wanted : 0);
    for await (const entry of scan<Range>(store, partition, { prefix, after: upTo, pageSize })) {
      upTo = entry.key;
      if (entry.value.done) {
        if (held === 0 && fromStart) after = entry.key;
        continue;
      }
      lease = await takeIfFree(session, entry);
      // A lane never leaves its own queue while that has work: its place there was counted when it was dealt.
      if (lease || (++held >= wanted && step > 0)) break;
    }
    if (bookmark) await saveBookmark(session, index, { ...bookmark, upTo, done: after });
    if (lease) return taken(lease);
    if (held === 0 && fromStart) exhausted.add(index);
  }
  return undefined;
}
