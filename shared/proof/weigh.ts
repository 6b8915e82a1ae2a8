import type { Job } from '../job/schema.js';
import type { Finding } from '../plan/finding.js';
import type { Plan } from '../plan/plan.js';
import { type Check, type CheckName, checkOf } from './check.js';

/** What the job's owner was told before the copy, and has agreed to. */
export interface Terms {
  plan: Plan;
  job: Job;
}

/** The first release's plans did not look for all that later ones do, so their silence says nothing. */
function wasForeseen({ findings, datasets }: Plan, { code, message }: Finding, dataset?: string): boolean {
  if (!datasets[0]?.identities) return true;
  return findings.some((each) => each.code === code && each.dataset === dataset && each.message === message);
}

function checkFor(name: CheckName, finding: Finding, { plan, job }: Terms, dataset?: string): Check {
  const { severity, code, message, unavoidable } = finding;
  const known = severity === 'warning' && (unavoidable ?? wasForeseen(plan, finding, dataset));
  if (known || job.accept.includes(code)) return checkOf(name, 'skipped', message, dataset);
  return checkOf(name, 'failed', `${message} To live with it, add ${code} to the job's "accept".`, dataset);
}

/** What findings make of a check: one that the plan warned of, or that the job accepts, leaves it open; any other fails it. */
export function weigh(
  name: CheckName,
  findings: readonly Finding[],
  terms: Terms,
  dataset?: string,
): Check[] {
  return findings
    .filter(({ check, severity }) => check === name && severity !== 'note')
    .map((finding) => checkFor(name, finding, terms, dataset));
}
