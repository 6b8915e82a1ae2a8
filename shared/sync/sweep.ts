// Catching up with a source that has no feed: passes over all its records, which write what is newer.
import { Sender } from '../copy/sender.js';
import type { Dataset, RawRecord } from '../database/database.js';
import { retrying } from '../database/retry.js';
import { again, DONE, type Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import type { StepContext } from '../migration/step.js';
import { forEachPage } from '../ranges/pages.js';
import type { NewRange, Pass, Shelf } from '../ranges/pass.js';
import type { RangeWork } from '../ranges/range-work.js';
import { addCounts } from '../ranges/range.js';
import { splitDatasets } from '../ranges/split.js';
import { redact } from '../secrets/redact.js';
import { deleteAll } from '../store/update.js';
import { sortable } from '../util/numbers.js';
import { Counterpart } from '../verify/counterpart.js';
import { countsOf, totalOf } from '../verify/findings.js';
import { lanesForWrites } from '../verify/replay.js';
import { runStages, type Stage } from '../verify/stage.js';
import { type Parked, Parking } from './backlog.js';
import { claim } from './foreign.js';
import { positionOf, syncOf, type SyncState, takePositions, trackerOf, updateSync } from './state.js';

export const SWEEP_RANGE = 'sweepRange';
/** The source rests between two passes for as long as one took, and at least this long. */
const LEAST_REST_MS = 5000;
/** A session remembers a little of every pass. */
const PASSES_PER_SESSION = 200;

/** The bounds of a range of a sweep. */
interface Task {
  within: string;
  /** Write what is newer than this position. */
  since?: string;
  /** Also compare, and write, what does not tell when it was written. */
  undated?: boolean;
  /** Write nothing, and sum the records as of this position. */
  digest?: string;
}

interface Candidate {
  whole: RawRecord;
  newer: RawRecord;
}

/** The margin for clocks makes passes overlap. A look at the target costs a fraction of a write, so it comes first. */
async function lacking(own: Counterpart, candidates: Candidate[]): Promise<RawRecord[]> {
  const records: RawRecord[] = [];
  for (const some of own.slices(candidates, 'target')) {
    const keys = some.map(({ whole }) => own.access.keyOf(whole));
    const held = await own.find('target', keys);
    for (const [index, { whole, newer }] of some.entries()) {
      const target = held[index];
      if (!target) records.push(whole);
      else if (own.comparer.compare(whole, target).fields.length > 0) records.push(newer);
    }
  }
  return records;
}

export async function sweepRange(work: RangeWork): Promise<void> {
  const { session, dataset, access, range, migration } = work;
  const { within, since = '', undated, digest } = JSON.parse(range.bounds) as Task;
  const { sweep } = await trackerOf(session, dataset);
  if (!sweep) throw new Error('This source is followed by a feed.');
  if (digest !== undefined) {
    const summing = await retrying(
      () => sweep.summing({ bounds: within, cursor: range.cursor }, digest),
      work.signal,
    );
    return forEachPage(work, 'source', summing.reader, async (records) => ({
      counts: await summing.sum(records),
    }));
  }
  const [{ guarded }, own, parking] = await Promise.all([
    syncOf(session),
    Counterpart.open(work, dataset),
    Parking.open(session, dataset),
  ]);
  const context = { attempt: range.attempts, sequence: migration.sequence };
  const sender = await Sender.open(work, await retrying(() => access.writer(context), work.signal));
  const reader = access.reader({ side: 'source', bounds: within, cursor: range.cursor });
  await forEachPage(work, 'source', reader, async (records) => {
    const candidates: Candidate[] = [];
    for (const whole of records) {
      const newer = sweep.since(whole, since);
      const parked = parking.byKey.size > 0 && parking.byKey.has(access.keyOf(whole));
      const part = parked || (newer === 'undated' && undated) ? sweep.again(whole) : newer;
      if (part && part !== 'undated') candidates.push({ whole: sweep.again(whole), newer: part });
    }
    const writes = await lacking(own, candidates);
    const keysOf = (some: RawRecord[]): string[] => some.map((record) => access.keyOf(record));
    if (guarded) await claim(session, dataset, keysOf(writes));
    const { written, rejected } = await sender.send(writes);
    const refused = rejected.map(({ record, verdict: { code, reason } }): Parked => {
      return { key: access.keyOf(record), code, reason: redact(reason) };
    });
    const tried = new Set(keysOf(candidates.map(({ whole }) => whole)));
    await parking.settle((key) => tried.has(key), refused);
    return { counts: { applied: written, written, parked: refused.length } };
  });
}

/** A pass over the datasets for which `taskOf` has something to do. */
export function sweepStage(
  { session, migration }: StepContext,
  name: string,
  taskOf: (dataset: Dataset, dated: boolean) => Omit<Task, 'within'> | undefined,
): Stage {
  const ranges = async (): Promise<NewRange[]> => {
    const tasks = new Map<Dataset, object>();
    for (const dataset of (await session.plan()).datasets) {
      const task = taskOf(dataset, (await trackerOf(session, dataset)).sweep?.dated ?? false);
      if (task) tasks.set(dataset, task);
    }
    const split = await splitDatasets(session, [...tasks.keys()], 'source', migration.limits);
    return split.map((range) => ({
      ...range,
      bounds: JSON.stringify({ within: range.bounds, ...tasks.get(range.dataset) }),
    }));
  };
  return { name, activity: SWEEP_RANGE, ranges };
}

export async function dropPass({ store, partition }: Shelf, name: string): Promise<void> {
  for (const kind of ['range', 'item']) await deleteAll(store, partition, `${kind}:${name}:`);
  await store.delete(partition, [`pass:${name}`]);
}

async function endPass(session: Session, number: number, pass: Pass): Promise<void> {
  await updateSync(session, (sync) => {
    if (sync.passes !== number || !sync.next) return false;
    const { parked, ...counts } = totalOf(countsOf([pass.result]));
    const dueAt = Date.now() + Math.max(LEAST_REST_MS, Date.now() - sync.next.takenAt);
    addCounts(sync.counts, counts).parked = parked;
    Object.assign(sync, sync.next, { passes: number + 1, next: undefined, dueAt });
    return undefined;
  });
  await dropPass(session, pass.name);
  if (number % PASSES_PER_SESSION === PASSES_PER_SESSION - 1) await session.close();
}

/** Answers `DONE` when one more pass is complete. An incremental job has no cutover to leave the undated to. */
export async function catchUp(context: StepContext, sync: SyncState): Promise<Outcome> {
  const { session } = context;
  const number = sync.passes;
  if (!sync.next) {
    const next = await takePositions(session);
    await updateSync(session, (stored) => stored.passes === number && void (stored.next ??= next));
    return again();
  }
  const stage = sweepStage(context, `sweep-${sortable(number)}`, (dataset, dated) => {
    const wanted = sync.online ? dated : sync.earlier?.datasets.includes(dataset.id);
    return wanted ? { since: positionOf(sync, dataset), undated: !sync.online } : undefined;
  });
  const mostLanes = sync.online ? undefined : await lanesForWrites(session);
  const passes = await runStages(session, [{ ...stage, mostLanes }]);
  if (!Array.isArray(passes)) return passes;
  for (const pass of passes) await endPass(session, number, pass);
  return DONE;
}
