// The check `quiet`: the source took no write during the cutover, and all earlier ones have been applied.
import { fullName } from '../database/names.js';
import type { Cutover } from '../migration/migration.js';
import { again, type Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import type { StepContext } from '../migration/step.js';
import { type Check, checkOf } from '../proof/check.js';
import type { Pass } from '../ranges/pass.js';
import { plural } from '../util/format.js';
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

const WRITTEN = 'It took a write during the cutover.';

/** An attempt that has begun. It takes two operation numbers: one for a verification, and one for what is left. */
export type Attempt = Cutover & Required<Pick<Cutover, 'operation'>>;

/** How long it is until the source can have been quiet for long enough. */
export function quietInMs({ askedAt }: Cutover): number {
  return askedAt + GRACE_MS + QUIET_MS - Date.now();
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

/** A pass that sums what the source holds. The first also writes what is new, with its own write times. */
export async function sumSource(
  context: StepContext,
  sync: SyncState,
  attempt: Attempt,
  part: 'before' | 'after',
): Promise<Pass | Outcome> {
  const { session } = context;
  const key = `item:${nameOf(attempt, 'before')}:positions`;
  const stored = await session.store.get<Pick<SyncState, 'positions'>>(session.partition, key);
  if (!stored) {
    await session.store.create(session.partition, key, await takePositions(session));
    return again();
  }
  // What an earlier run summed says nothing of the writes since it ended.
  const name = nameOf(attempt, part === 'after' ? `after-${context.migration.run.number}` : part);
  const stage = sweepStage(context, name, (dataset) => ({
    since: part === 'before' ? positionOf(sync, dataset) : undefined,
    digest: positionOf(stored.value, dataset),
  }));
  const passes = await runStages(session, [stage]);
  return Array.isArray(passes) ? (passes[0] ?? again()) : passes;
}

/** For a source without a feed: whether the two passes that summed it saw the same records. */
export async function compareSums(session: Session, before: Pass, after: Pass): Promise<Check[]> {
  return (await session.plan()).datasets.map(({ id, from }) => {
    const [first = {}, second = {}] = [before, after].map(({ result }) => result?.[id]?.counts);
    const say = (result: Check['result'], detail: string): Check =>
      checkOf('quiet', result, detail, fullName(from));
    if (['#high', '#low'].some((half) => first[half] !== second[half])) return say('failed', WRITTEN);
    const unsummed = first['#unsummed'] ?? 0;
    if (unsummed === 0) return say('passed', 'Its checksum was the same before and after the cutover.');
    return say(
      'skipped',
      `No insert or update was seen. But cells of ${plural(unsummed, 'row')} will expire, and a delete of those looks the same.`,
    );
  });
}
