import { fullName } from '../database/names.js';
import { ruOfSetting } from '../database/tuning.js';
import { formatCount, plural } from '../util/format.js';
import { sum } from '../util/numbers.js';
import type { Finding } from './finding.js';
import { ownersOf } from './owners.js';
import type { Plan } from './plan.js';

const INDEX_LEFT_OUT = new Set([
  'unsupported-index',
  'custom-index',
  'index-not-built',
  'indexes-unreadable',
  'unique-index-omits-shard-key',
  'unique-index-unsupported',
  'unique-index-too-late',
]);

function namesOf(findings: Finding[]): string {
  const names = [...new Set(findings.map(({ dataset }) => dataset))];
  return (
    names.slice(0, 5).join(', ') + (names.length > 5 ? ` and ${formatCount(names.length - 5)} more` : '')
  );
}

/** What is left for the owner of a completed migration to do. */
export function nextStepsOf({ datasets }: Plan, findings: Finding[]): string[] {
  const steps: string[] = [];
  const indexes = findings.filter(({ code }) => INDEX_LEFT_OUT.has(code));
  if (indexes.length > 0)
    steps.push(
      `Replace the indexes that ${namesOf(indexes)} did not get, before queries need them; the findings name each.`,
    );
  // A plan that an earlier release stored has left its time series out.
  const copied = new Set(datasets.map(({ from }) => fullName(from)));
  const views = findings.filter(
    ({ code, dataset = '' }) =>
      ['view', 'materialized-view', 'time-series'].includes(code) && !copied.has(dataset),
  );
  if (views.length > 0) steps.push(`Provide for ${namesOf(views)}, which the copy left out.`);
  const owners = ownersOf(datasets).flatMap(({ first }) => first.provision ?? []);
  if (owners.length === 0) return steps;
  const provisioned = owners.filter(({ serverless }) => !serverless);
  const known = provisioned.filter(({ setting }) => setting !== undefined);
  if (provisioned.length > 0) {
    const total = sum(known, ({ setting }) => ruOfSetting(setting) ?? 0);
    const now =
      known.length > 0
        ? `The plan counted ${formatCount(total)} RU/s in ${plural(known.length, 'place')}, billed whether used or not. `
        : '';
    steps.push(
      `Settle the throughput. ${now}"rangeferry plan --vcores" suggests what the application needs; autoscale suits uneven load.`,
    );
  }
  steps.push(
    "Check the account's consistency level: it overrides what the application asks of writes, and strong or bounded staleness doubles the RU of reads.",
  );
  if (provisioned.length > 0)
    steps.push('Add further regions now that the data is in; each one is billed the full RU/s.');
  return steps;
}
