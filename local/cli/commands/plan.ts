import { withBackend } from '../backend.js';
import { EXIT } from '../exit-code.js';
import { jobFromArguments } from '../job-from-arguments.js';
import type { JobOptions } from '../options.js';
import { printJson } from '../terminal.js';

export interface PlanOptions extends JobOptions {
  out?: string;
  vcores?: number;
  replicationFactor?: number;
}

export async function plan(path: string | undefined, options: PlanOptions): Promise<number> {
  const job = await jobFromArguments(path, options);
  printJson(await withBackend(options, ({ operations }) => operations.plan(job)));
  return EXIT.clean;
}
