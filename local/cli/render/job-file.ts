import { Document, isMap, isScalar } from 'yaml';
import { secretVariable } from '../../../shared/secrets/environment-secrets.js';
import { type Job, jobSchema } from '../../../shared/job/schema.js';
import type { PlannedDataset, PlanReport } from '../../../shared/plan/report.js';
import { formatBytes, formatDuration, plural } from '../../../shared/util/format.js';
import { FLAG_SECRETS } from '../flag-secrets.js';
import { printable } from '../../../shared/util/printable.js';
import { findingLines } from './findings.js';
import { reasonsFor } from './shard-keys.js';

const MOST_DESCRIBED = 20;

/** Names and values come from the source, and a line break in one would end the comment. */
function comment(lines: string[]): string {
  return lines.map((line) => ` ${printable(line)}`).join('\n');
}

function datasetLines({ from, to, records, bytes, shardKey, shardKeyCandidates }: PlannedDataset): string[] {
  const candidates = shardKey === undefined ? shardKeyCandidates.slice(0, 3) : [];
  return [
    `${from}: about ${plural(records, 'record')}, ${formatBytes(bytes)}.${candidates.length > 0 ? ' To shard it, for good, use one of:' : ''}`,
    ...candidates.map(
      (each) =>
        `  - ${JSON.stringify({ from, to, shardKey: each.field })}  # score ${each.score}: ${reasonsFor(each)}`,
    ),
  ];
}

/** A job made of flags has no secrets yet, so the file names two. */
function withOwnSecrets(job: Job): Job {
  const named = (secret: string, side: string): string =>
    Object.values<string>(FLAG_SECRETS).includes(secret)
      ? `${job.name.replaceAll('_', '-')}-${side}`
      : secret;
  return {
    ...job,
    source: { ...job.source, secret: named(job.source.secret, 'source') },
    target: { ...job.target, secret: named(job.target.secret, 'target') },
  };
}

/** The job as YAML, with what the plan found as comments. Advice stays a comment: a shard key is the owner's choice. */
export function jobFileText(given: Job, plan: PlanReport): string {
  const job = withOwnSecrets(given);
  const document = new Document(job, { aliasDuplicateObjects: false });
  const variables = [job.source, job.target].map(({ secret }) => secretVariable(secret)).join(' and ');
  document.commentBefore = comment([
    `Put the connection strings in ${variables}, or in Key Vault, then: rangeferry run THIS-FILE`,
    `The plan: ${plural(plan.datasets.length, 'dataset')}, about ${formatDuration(plan.estimate.seconds)}.`,
    ...findingLines(plan.findings),
  ]);
  const largest = plan.datasets.toSorted((a, b) => b.bytes - a.bytes).slice(0, MOST_DESCRIBED);
  const fields: Record<string, { description?: string } | undefined> = jobSchema.shape;
  for (const { key } of isMap(document.contents) ? document.contents.items : []) {
    if (!isScalar(key)) continue;
    const description = fields[String(key.value)]?.description;
    if (key.value === 'datasets') key.commentBefore = comment(largest.flatMap(datasetLines));
    else if (description !== undefined) key.commentBefore = comment([description]);
  }
  if (!job.boost && plan.costs.alternatives.length > 0) {
    document.comment = comment([
      'To go faster, raise the throughput for the run only:',
      'boost: { ruPerSecond: 10000 }',
    ]);
  }
  return document.toString({ lineWidth: 0 });
}
