// The check `scope`: was all that the job selects copied, and what does it not select?
import type { Totals } from '../copy/ledger.js';
import type { Dataset, Selected } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import { select, wantsDatabase } from '../job/selection.js';
import type { Session } from '../migration/session.js';
import type { Finding } from '../plan/finding.js';
import { mapLimited } from '../util/async.js';
import { formatCount, plural } from '../util/format.js';
import { type Check, checkOf } from './check.js';
import { type Terms, weigh } from './weigh.js';

const MOST_NAMED = 10;

export const LATECOMER =
  'It has appeared in the source since the migration began, and was not copied. A new migration copies it.';

/** What the job selects now, and the plan does not hold. */
export interface Unplanned {
  /** They hold records of their own. */
  missed: string[];
  views: string[];
}

/** Throws a `Refusal` when an entry of the job matches nothing any more. */
export async function unplannedOf(session: Session): Promise<Unplanned> {
  const [job, plan, { connection }] = await Promise.all([session.job(), session.plan(), session.connected()]);
  const available = await retrying(() => connection.listDatasets((database) => wantsDatabase(job, database)));
  const planned = new Set(plan.datasets.map(({ from }) => fullName(from)));
  const others = select(job, available).filter(({ from }) => !planned.has(fullName(from)));
  // One that cannot even be inspected is certainly not being copied.
  const isView = async (selected: Selected): Promise<boolean> =>
    (await retrying(() => connection.inspect(selected, job)).catch(() => undefined))?.skip === true;
  const views = await mapLimited(others, 8, isView);
  const named = (view: boolean): string[] =>
    others.filter((_, index) => views[index] === view).map(({ from }) => fullName(from));
  return { missed: named(false), views: named(true) };
}

function listed(names: readonly string[]): string {
  const more = names.length - MOST_NAMED;
  return names.slice(0, MOST_NAMED).join(', ') + (more > 0 ? ` and ${formatCount(more)} more` : '');
}

/** `findings` are the examiner's, of the servers. */
export function selectionChecks({ missed, views }: Unplanned, findings: Finding[], terms: Terms): Check[] {
  const { plan, job } = terms;
  const late: Finding = { code: 'new-dataset', severity: 'blocker', check: 'scope', message: LATECOMER };
  const doubts = [
    ...missed.flatMap((name) => weigh('scope', [late], terms, name)),
    ...weigh('scope', findings, terms),
  ];
  const detail = [
    `The job selects ${plural(plan.datasets.length, 'dataset')}.`,
    ...(job.exclude.length > 0 ? [`It excludes ${listed(job.exclude)}.`] : []),
    ...(views.length > 0 ? [`Views hold no data of their own, and are left out: ${listed(views)}.`] : []),
  ].join(' ');
  return [...doubts, checkOf('scope', doubts.length > 0 ? 'skipped' : 'passed', detail)];
}

/** Records that did not arrive, as the ledger knows them. */
export function rejectChecks({ from }: Dataset, totals: Totals | undefined): Check[] {
  if (!totals?.rejected) return [];
  return [
    checkOf('scope', 'failed', `The target rejected ${plural(totals.rejected, 'record')}.`, fullName(from)),
  ];
}

export interface Matched {
  matched?: number;
  of?: number;
}

/** What the job's own settings leave out of a dataset, or change in it. */
export function narrowingChecks(
  { from, settings: { filter, reshape } }: Dataset,
  { matched, of }: Matched,
): Check[] {
  const share =
    matched === undefined
      ? ''
      : `: ${formatCount(matched)} of ${of === undefined ? 'its records' : plural(of, 'record')}`;
  const parts = [
    ...(filter ? [`Only what matches the filter ${JSON.stringify(filter)}${share}.`] : []),
    ...(reshape ? [`Reshaped by ${JSON.stringify(reshape)}.`] : []),
  ];
  return parts.length > 0 ? [checkOf('scope', 'passed', parts.join(' '), fullName(from))] : [];
}
