import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { messageOf, Refusal } from '../../../shared/errors.js';
import { sizingOf } from '../../../shared/plan/sizing.js';
import { withBackend } from '../backend.js';
import { EXIT } from '../exit-code.js';
import { jobFromArguments } from '../job-from-arguments.js';
import type { JobOptions } from '../options.js';
import { planLines } from '../render/plan.js';
import { print, printJson, tell } from '../terminal.js';

export interface PlanOptions extends JobOptions {
  out?: string;
  vcores?: number;
  replicationFactor?: number;
}

export async function plan(path: string | undefined, options: PlanOptions): Promise<number> {
  const { out, vcores, replicationFactor } = options;
  if (vcores === undefined && replicationFactor !== undefined)
    throw new Refusal('--replication-factor: give --vcores with it.');
  if (out !== undefined && existsSync(out))
    throw new Refusal(`--out: ${out} exists, and is left as it is. Name a new file.`);
  const sizing = vcores === undefined ? undefined : sizingOf(vcores, replicationFactor);
  const job = await jobFromArguments(path, options);
  const report = await withBackend(options, ({ operations }) => operations.plan(job));
  if (out !== undefined) {
    const { jobFileText } = await import('../render/job-file.js');
    await writeFile(out, jobFileText(job, report), { flag: 'wx' }).catch((error: unknown) => {
      throw new Refusal(`--out: the file cannot be written: ${messageOf(error)}`);
    });
  }
  if (options.json) printJson({ ...report, application: sizing });
  else print(...planLines(report, sizing));
  if (out !== undefined) tell(`The job is in ${out}.`);
  return report.blocked ? EXIT.refused : EXIT.clean;
}
