import type { Connected } from '../database/connect.js';
import type { Dataset, Selected } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import { Refusal } from '../errors.js';
import type { Job } from '../job/schema.js';
import { select, wantsDatabase } from '../job/selection.js';
import { foresee } from '../proof/foresee.js';
import { syncFindings } from '../sync/findings.js';
import { mapLimited } from '../util/async.js';
import { planBoost } from './boost.js';
import { costsOf, estimate } from './estimate.js';
import type { Finding } from './finding.js';
import { jobFindings } from './job-findings.js';
import type { Plan } from './plan.js';

const INSPECTIONS_AT_ONCE = 8;
const SEVERITIES: Finding['severity'][] = ['blocker', 'warning', 'note'];

function refuseWritingToSource(selected: Selected[]): void {
  const sources = new Set(selected.map(({ from }) => fullName(from)));
  const clash = selected.map(({ to }) => fullName(to)).find((to) => sources.has(to));
  if (clash === undefined) return;
  throw new Refusal(
    `target: it is the source itself, so ${clash} would be written while it is read. ` +
      'Point the target at another server, or give the dataset another name with "to".',
  );
}

function isWaived({ code, firm }: Finding, { accept }: Job): boolean {
  return !firm && accept.includes(code);
}

/** The gravest first, and each once: several datasets may find the same thing about the job. */
function arrange(findings: Finding[], job: Job): Finding[] {
  return [...new Map(findings.map((finding) => [JSON.stringify(finding), finding])).values()]
    .sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity))
    .map((finding) =>
      finding.severity === 'blocker' && isWaived(finding, job) ? { ...finding, accepted: true } : finding,
    );
}

/** Looks at both sides and says what a migration of the job would do. Writes nothing. */
export async function assess(job: Job, { connection, endpoints }: Connected): Promise<Plan> {
  const available = await retrying(() => connection.listDatasets((database) => wantsDatabase(job, database)));
  const selected = select(job, available);
  if (connection.sameServer) refuseWritingToSource(selected);

  const inspected = await mapLimited(selected, INSPECTIONS_AT_ONCE, async (dataset) => ({
    ...dataset,
    ...(await retrying(() => connection.inspect(dataset, job))),
  }));
  const copied: Dataset[] = [];
  const findings: Finding[] = [];
  for (const { findings: found, skip, ...dataset } of inspected) {
    findings.push(...found);
    if (!skip) copied.push({ ...dataset, id: copied.length });
  }
  const { datasets, findings: aboutBoost } = planBoost(copied, job);
  const aboutSync = await syncFindings(connection, datasets, job);
  findings.push(...(await foresee(connection, datasets, job)));
  return {
    endpoints,
    datasets,
    findings: arrange([...findings, ...aboutBoost, ...jobFindings(datasets, job), ...aboutSync], job),
    estimate: estimate(datasets, job),
    costs: costsOf(datasets, job),
  };
}

export function blockersOf({ findings }: Plan, job: Job): Finding[] {
  return findings.filter((finding) => finding.severity === 'blocker' && !isWaived(finding, job));
}

/** Throws a `Refusal` that lists the blockers which the job has not accepted. */
export function refuseBlockers(plan: Plan, job: Job): void {
  const blockers = blockersOf(plan, job);
  if (blockers.length > 0) {
    const lines = blockers.map(
      ({ code, dataset, message }) => `${dataset ?? 'The job'} [${code}]: ${message}`,
    );
    const firm = blockers.find((blocker) => blocker.firm);
    const advice = firm
      ? `No "accept" waives ${firm.code}.`
      : 'To go ahead all the same, add the code to the job\'s "accept".';
    throw new Refusal(`${lines.slice(0, 20).join('\n')}\n${advice}`);
  }
  if (plan.datasets.length === 0) {
    throw new Refusal(`datasets: nothing selected can be copied. ${plan.findings[0]?.message ?? ''}`);
  }
}
