import type { Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';
import { ruOfSetting } from '../database/tuning.js';
import type { Job } from '../job/schema.js';
import { followsChanges } from '../sync/state.js';
import { formatCount } from '../util/format.js';
import type { Finding } from './finding.js';
import { MOST_RESOURCES, MOST_SHARING } from './limits.js';
import { type Owner, ownersOf } from './owners.js';

/** Below this a dataset cannot count on twenty small writes a second. */
const STARVED_RU_PER_SECOND = 100;

function targetsOf(datasets: Dataset[]): number {
  return new Set(datasets.map(({ to }) => fullName(to))).size;
}

function sharing({ name, first: { provision }, datasets }: Owner): Finding[] {
  if (!provision?.shared) return [];
  const count = targetsOf(datasets);
  if (count > MOST_SHARING && datasets.some(({ targetExists }) => !targetExists)) {
    const message = `${formatCount(count)} datasets would share the throughput of ${name}, and Cosmos DB allows ${MOST_SHARING}. Give some their own throughput, or copy them into another database.`;
    return [{ code: 'shared-throughput-limit', severity: 'blocker', message }];
  }
  const ruPerSecond = ruOfSetting(provision.setting);
  const starved = (ruPerSecond ?? Infinity) / count < STARVED_RU_PER_SECOND;
  if (provision.created && !starved) return [];
  const message =
    `All of ${name} shares ${ruPerSecond === undefined ? 'one throughput' : `${formatCount(ruPerSecond)} RU/s`}, with no guarantee for any dataset, ` +
    `so ${provision.created ? 'a busy one' : 'the copy'} can starve the others. ` +
    (provision.created
      ? 'Raise databaseThroughput, or give busy datasets their own.'
      : 'Set budget.percent to leave room for the application.');
  return [{ code: 'shared-throughput', severity: 'warning', message }];
}

function accountLimit(datasets: Dataset[]): Finding[] {
  const metered = datasets.filter(({ throughput }) => throughput.metered);
  const resources = targetsOf(metered) + new Set(metered.map(({ to }) => to.database)).size;
  if (resources <= MOST_RESOURCES) return [];
  const message = `The job needs ${formatCount(resources)} databases and datasets, and an account holds ${MOST_RESOURCES} by default. Ask Azure support for more, or spread them over accounts.`;
  return [{ code: 'account-limit', severity: 'warning', message }];
}

const WRITES_MUST_STOP: Finding = {
  code: 'writes-must-stop',
  severity: 'note',
  message:
    'Stop the writes to the source before the run: a change to a record that has been copied is not carried over.',
};

function emptyFilter({ from, settings: { filter }, records }: Dataset): Finding[] {
  if (!filter || records > 0) return [];
  const message = `The filter ${JSON.stringify(filter)} matches none of the records that were looked at, so nothing may be copied. Check its names and the types of its values.`;
  return [
    { code: 'filter-matches-nothing', severity: 'warning', dataset: fullName(from), message, sampled: true },
  ];
}

function filledTarget({ from, to, targetHasRecords }: Dataset): Finding[] {
  if (!targetHasRecords) return [];
  const message = `The target ${fullName(to)} holds records already. Those that the source lacks stay there, and the verification lists them as extra.`;
  return [{ code: 'target-has-records', severity: 'warning', dataset: fullName(from), message }];
}

/** What holds for either kind of database. */
export function jobFindings(datasets: Dataset[], job: Job): Finding[] {
  return [
    ...ownersOf(datasets).flatMap(sharing),
    ...accountLimit(datasets),
    ...datasets.flatMap(emptyFilter),
    ...datasets.flatMap(filledTarget),
    ...(followsChanges(job) ? [] : [WRITES_MUST_STOP]),
  ];
}
