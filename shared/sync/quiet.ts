// The check `quiet`: the source took no write during the cutover, and all earlier ones have been applied.
import { fullName } from '../database/names.js';
import type { Stillness } from '../database/tracking.js';
import type { Cutover } from '../migration/migration.js';
import { again, type Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import type { StepContext } from '../migration/step.js';
import { type Check, checkOf } from '../proof/check.js';
import type { Pass } from '../ranges/pass.js';
import { sortable } from '../util/numbers.js';
import { runStages } from '../verify/stage.js';
import { followFeeds } from './follow.js';
import { loadFeed } from './shift.js';
import { positionOf, routeOf, type SyncState, takePositions, trackerOf } from './state.js';
import { sweepStage } from './sweep.js';

/** The source must have had no write for this long. */
const QUIET_MS = 2000;
/** A write that was under way when the cutover was asked for, and the inexactness of its time. */
const GRACE_MS = 1000;
export const SUM_PASSES = 'cutover-';

export const WRITTEN = 'It took a write during the cutover.';

/** An attempt that has begun. It takes two operation numbers: one for a verification, and one for what is left. */
export type Attempt = Cutover & Required<Pick<Cutover, 'operation'>>;

/** How long it is until the source can have been quiet for long enough. */
export function quietInMs({ askedAt, drained }: Cutover): number {
  return Math.max(askedAt + GRACE_MS, drained?.summedAt ?? 0) + QUIET_MS - Date.now();
}

export function leastDowntimeSeconds(): number {
  return (GRACE_MS + QUIET_MS) / 1000;
}

function quietText({ askedAt }: Cutover): string {
  const since = new Date(askedAt + GRACE_MS).toISOString().replace(/\.\d+/, '');
  return `No write since ${since}, and every earlier one has been applied.`;
}

export interface Drained {
  checks: Check[];
  /** The writes that have been applied so far. */
  applied: number;
}

/** Applies what is left in the feeds. A write since the first drain, or well after the request, fails the check. */
export async function drainFeeds(
  context: StepContext,
  sync: SyncState,
  attempt: Attempt,
): Promise<Drained | Outcome> {
  const { session } = context;
  const { askedAt, drained, operation } = attempt;
  const isLate = (changedAt = 0): boolean => changedAt > askedAt + GRACE_MS;
  const followed = await followFeeds(context, sync, {
    drain: true,
    cutover: operation,
    enough: ({ state }) => isLate(state.changedAt),
  });
  if ('next' in followed) return followed;
  const { writes, changedAt, reached } = followed;
  const written = isLate(changedAt) || (drained !== undefined && writes !== drained.applied);
  if (!written && !reached) return followed.later;

  const { streams = {} } = (await loadFeed(session))?.state ?? {};
  const { datasets } = await session.plan();
  const culprits = datasets.filter((dataset) => {
    const { changedAt, writesSoFar = 0 } = streams[routeOf(dataset)] ?? {};
    return written && (isLate(changedAt) || writesSoFar > (drained?.applied ?? Infinity));
  });
  // Feeds that the first release followed do not tell which of them it was.
  const checks = written && culprits.length === 0 ? [checkOf('quiet', 'failed', WRITTEN)] : [];
  for (const dataset of datasets) {
    const { unseenWrites } = await trackerOf(session, dataset);
    const result = culprits.includes(dataset) ? 'failed' : unseenWrites === undefined ? 'passed' : 'skipped';
    const detail = result === 'failed' ? WRITTEN : (unseenWrites ?? quietText(attempt));
    checks.push(checkOf('quiet', result, detail, fullName(dataset.from)));
  }
  return { checks, applied: writes };
}

function nameOf({ operation }: Attempt, part: string): string {
  return `${SUM_PASSES}${sortable(operation)}-${part}`;
}

/** Taken once for an attempt, so that both of its passes sum alike. */
async function positionsOf(session: Session, attempt: Attempt): Promise<Pick<SyncState, 'positions'>> {
  const { store, partition } = session;
  const key = `item:${nameOf(attempt, 'before')}:positions`;
  for (;;) {
    const stored = await store.get<Pick<SyncState, 'positions'>>(partition, key);
    if (stored) return stored.value;
    await store.create(partition, key, await takePositions(session));
  }
}

/** A pass that sums what the source holds. */
export async function sumSource(
  context: StepContext,
  attempt: Attempt,
  part: 'before' | 'after',
): Promise<Pass | Outcome> {
  const { session } = context;
  const positions = await positionsOf(session, attempt);
  // What an earlier run summed says nothing of the writes since it ended.
  const name = nameOf(attempt, part === 'after' ? `after-${context.migration.run.number}` : part);
  const stage = sweepStage(context, name, (dataset) => ({ digest: positionOf(positions, dataset) }));
  const passes = await runStages(session, [stage]);
  return Array.isArray(passes) ? (passes[0] ?? again()) : passes;
}

function stillnessCheck(stillness: Stillness, { force }: Attempt): [Check['result'], string] {
  if (!('detail' in stillness)) {
    return stillness.seen === 'write'
      ? ['failed', WRITTEN]
      : [
          'passed',
          'Its checksum, of every cell and its write time, was the same before and after the comparison.',
        ];
  }
  if (stillness.seen === 'doubt' || force) return ['skipped', `No write was seen. ${stillness.detail}`];
  return [
    'failed',
    `${stillness.detail} Nothing else in it expires, so they are taken for deletes. If they were written with a TTL, cut over with --force.`,
  ];
}

/** For a source without a feed: whether the two passes that summed it saw the same records. */
export async function compareSums(
  session: Session,
  attempt: Attempt,
  before: Pass,
  after: Pass,
): Promise<Check[]> {
  const positions = await positionsOf(session, attempt);
  const checks: Check[] = [];
  for (const dataset of (await session.plan()).datasets) {
    const [first = {}, second = {}] = [before, after].map(({ result }) => result?.[dataset.id]?.counts);
    const { sweep } = await trackerOf(session, dataset);
    const stillness = sweep?.compareSums(first, second, positionOf(positions, dataset));
    if (stillness)
      checks.push(checkOf('quiet', ...stillnessCheck(stillness, attempt), fullName(dataset.from)));
  }
  return checks;
}
