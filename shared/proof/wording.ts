// How a proof is put to people, the same in the terminal, the dashboard and the sign-off page.
import type { Report } from '../migration/report.js';
import type { Rehearsal } from '../sync/rehearsal.js';
import { formatDuration, plural } from '../util/format.js';
import { type Check, type CheckResult, CHECKS } from './check.js';
import type { Proof } from './proof.js';

/** Beyond this many entries of one check that have passed, one line stands for them. */
const MOST_PASSED = 8;

/** The checks that have this result somewhere, as `a, b and c`. */
export function namesWith({ checks }: Proof, result: CheckResult): string {
  const names = CHECKS.filter((name) => checks.some((each) => each.check === name && each.result === result));
  return names.join(', ').replace(/, (\w+)$/, ' and $1');
}

/** The proof's list, short enough to read. What has failed or was skipped is never folded, nor is the scope. */
export function foldedChecks({ checks }: Proof): Check[] {
  return CHECKS.flatMap((name) => {
    const own = checks.filter(({ check }) => check === name);
    const passed = own.filter(({ result, dataset }) => result === 'passed' && dataset !== undefined);
    const alike = passed.length > 1 && passed.every(({ detail }) => detail === passed[0]?.detail);
    if (!passed[0] || name === 'scope' || (!alike && passed.length <= MOST_PASSED)) return own;
    const datasets = `each of ${plural(new Set(passed.map(({ dataset }) => dataset)).size, 'dataset')}`;
    const detail = alike ? passed[0].detail : 'Both sides agree. The JSON report has the figures.';
    return [...own.filter((each) => !passed.includes(each)), { ...passed[0], dataset: datasets, detail }];
  });
}

/** What must be said beside a verdict that no check has failed. */
export function reservationOf(proof: Proof): string | undefined {
  const skipped = namesWith(proof, 'skipped');
  return skipped === '' ? undefined : `Not proved: ${skipped}.`;
}

export function rehearsalText(proof: Proof, { downtimeSeconds }: Rehearsal): string {
  if (proof.verdict === 'different')
    return `NOT ready to cut over: the proof failed in ${namesWith(proof, 'failed')}. Nothing was changed.`;
  const downtime = `Expect about ${formatDuration(downtimeSeconds)} of downtime, and more if indexes are to be built.`;
  return `Ready to cut over, but do not switch yet. ${downtime} ${reservationOf(proof) ?? ''}`.trimEnd();
}

/** Nobody has switched after a flawed cutover, so that explains no difference. */
export function afterCutoverText({ cutoverAt, operation, sync }: Report): string | undefined {
  if (cutoverAt === undefined || operation === 'migrate' || sync?.cutover === 'flawed') return undefined;
  return 'This comparison was made after the cutover. Differences are now to be expected: the application writes to the target.';
}
