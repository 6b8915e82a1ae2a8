// The check `count`. A range reader that misses the same records in the copy and in the verification finds nothing
// wrong, so the servers are asked for counts of their own.
import { EXPIRY_TOLERANCE_MS } from '../database/comparing.js';
import type { Dataset, Side } from '../database/database.js';
import type { Counted, Examiner } from '../database/examining.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import { mapLimited } from '../util/async.js';
import { formatCount, plural } from '../util/format.js';
import { sum } from '../util/numbers.js';
import type { ProofBudget } from './budget.js';
import { type Check, checkOf } from './check.js';

type Figure = Exclude<Counted, { unknown: string }>;

/** A dataset, and what the migration's own reading came to, where that still holds. */
export interface Tallied {
  dataset: Dataset;
  /** The fewest records that the copy or the verification read in the source. */
  read?: number;
  /** The records that the verification read in the target. */
  scanned?: number;
  /** The verification has met records that will expire. */
  expiring?: boolean;
  /** Another dataset may have put these there. */
  alreadyPresent: number;
}

export interface CountContext {
  examiner: Examiner;
  budget: ProofBudget;
  /** While the application writes: how many records have changed since the last that is known to be applied. */
  changing?: (dataset: Dataset) => Promise<number>;
}

interface Round {
  sources: Figure[];
  target: Figure;
  slack: number;
}

export function askCount(
  { examiner, budget }: CountContext,
  { dataset, read = 0 }: Pick<Tallied, 'dataset' | 'read'>,
  side: Side,
  how: { exact: boolean; filtered: boolean; livingAt?: number },
): Promise<Counted> {
  const pay = (charge: number | undefined): Promise<void> =>
    budget.pay(dataset, side === 'target' ? charge : 0);
  return retrying(() =>
    examiner.count(dataset, { ...how, side, expected: Math.max(dataset.records, read), pay }),
  );
}

/** Gives the reason where a server cannot tell. */
async function countBoth(
  context: CountContext,
  group: [Tallied, ...Tallied[]],
  exact: boolean,
): Promise<Round | string> {
  const sole = exact && group.length === 1;
  const livingAt = sole ? Date.now() + EXPIRY_TOLERANCE_MS : undefined;
  const [sources, target] = await Promise.all([
    mapLimited(group, 2, (each) => askCount(context, each, 'source', { exact, filtered: true, livingAt })),
    askCount(context, group[0], 'target', { exact, filtered: sole, livingAt }),
  ]);
  const unknown = [...sources, target].find((counted) => 'unknown' in counted);
  if (unknown) return unknown.unknown;
  const changed = await mapLimited(group, 2, async ({ dataset }) => (await context.changing?.(dataset)) ?? 0);
  return { sources: sources as Figure[], target: target as Figure, slack: sum(changed, (count) => count) };
}

function totalOf({ sources }: Round): number {
  return sum(sources, ({ count }) => count);
}

/** More were read than there are where records have expired; fewer only if the reader passed some over. */
function unreadIn(group: Tallied[], { sources }: Round): Tallied | undefined {
  return group.find(({ read = Infinity }, index) => (sources[index]?.count ?? 0) > read);
}

function agrees(group: Tallied[], round: Round): boolean {
  return Math.abs(totalOf(round) - round.target.count) <= round.slack && !unreadIn(group, round);
}

function figuresText(group: Tallied[], round: Round): string {
  const together = group.length > 1 ? ` in the ${group.length} datasets that share this target` : '';
  const remark = round.sources.find((source) => source.remark)?.remark;
  const moving = round.slack > 0 ? `, with up to ${plural(round.slack, 'change')} on the way` : '';
  return `The source counts ${formatCount(totalOf(round))}${together}, and the target ${formatCount(round.target.count)}${moving}.${remark ? ` ${remark}` : ''}`;
}

function judge(group: [Tallied, ...Tallied[]], round: Round): [Check['result'], string] {
  const figures = figuresText(group, round);
  if (round.slack === Infinity)
    return ['skipped', 'The sync is too far behind for the counts to be compared.'];
  if (agrees(group, round)) return ['passed', figures];
  const unread = unreadIn(group, round);
  if (unread) {
    const read = `${plural(unread.read ?? 0, 'record')} of ${fullName(unread.dataset.from)}`;
    return ['failed', `${figures} But the migration read only ${read}.`];
  }
  const { target, sources, slack } = round;
  if (sources.some(({ drifts }) => drifts) || group.some(({ expiring }) => expiring))
    return ['skipped', `${figures} Records expire, so that proves nothing.`];
  const holdsOthers =
    group.length > 1 || (group[0].dataset.settings.filter !== undefined && !target.filtered);
  const shared = group.length > 1 ? sum(group, ({ alreadyPresent }) => alreadyPresent) : 0;
  // Where a filter rests on a reshaped field, the verification could not look for extras.
  const searched = group.every(
    ({ read, dataset: { settings } }) => read !== undefined && !(settings.filter && settings.reshape),
  );
  if (holdsOthers && searched && group[0].scanned === target.count)
    return [
      'passed',
      `${figures} Datasets may share records, and the verification read all that each side counts.`,
    ];
  if (!holdsOthers || target.count + shared + slack < totalOf(round)) return ['failed', figures];
  return ['skipped', `${figures} The target cannot count this job's records apart from others.`];
}

export interface GroupCount {
  checks: Check[];
  /** The source's counts, in the order of the group. */
  counts: (number | undefined)[];
}

/** For the datasets that are copied into one target. Statistics are asked first, and records counted on a mismatch. */
export async function countChecks(
  context: CountContext,
  group: [Tallied, ...Tallied[]],
): Promise<GroupCount> {
  const cheap = await countBoth(context, group, false);
  const settled = typeof cheap === 'string' || agrees(group, cheap);
  const round = settled ? cheap : await countBoth(context, group, true);
  const before = typeof cheap === 'string' ? '' : ` By their statistics: ${figuresText(group, cheap)}`;
  const [result, detail] =
    typeof round === 'string'
      ? (['skipped', `It was not counted: ${round}.${before}`] as const)
      : judge(group, round);
  const known = [cheap, round].find((each) => typeof each !== 'string');
  return {
    checks: group.map(({ dataset }) => checkOf('count', result, detail, fullName(dataset.from))),
    counts: group.map((_, index) => known?.sources[index]?.count),
  };
}
