import { withBackend } from '../backend.js';
import { followToEnd } from '../follow.js';
import { jobFromArguments } from '../job-from-arguments.js';
import type { CommonOptions, JobOptions } from '../options.js';

export interface RepairOptions extends CommonOptions {
  deleteExtra?: boolean;
  force?: boolean;
  undo?: boolean;
}

export async function verify(path: string | undefined, options: JobOptions): Promise<number> {
  const job = await jobFromArguments(path, options);
  return withBackend(options, async (backend) =>
    followToEnd(backend, await backend.operations.verify(job), options),
  );
}

export function repair(name: string, options: RepairOptions): Promise<number> {
  const { deleteExtra = false, force = false, undo } = options;
  return withBackend(options, async (backend) =>
    followToEnd(
      backend,
      await backend.operations.perform(name, 'repair', { deleteExtra, force, ...(undo && { undo }) }),
      options,
    ),
  );
}
