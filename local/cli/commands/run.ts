import { Refusal } from '../../../shared/errors.js';
import { withBackend } from '../backend.js';
import { conclude, follow } from '../follow.js';
import { jobFromArguments } from '../job-from-arguments.js';
import type { JobOptions } from '../options.js';
import { commandFor } from '../render/summary.js';

export async function run(
  path: string | undefined,
  options: JobOptions,
  beforeSummary?: () => void,
): Promise<number> {
  const job = await jobFromArguments(path, options);
  return withBackend(options, async (backend) => {
    const { report, alreadyRunning } = await backend.operations.start(job);
    if (alreadyRunning) {
      throw new Refusal(
        `${report.id} is already running. To watch it: ${commandFor('status', report, options)}`,
        'conflict',
      );
    }
    const ended = await follow(backend, report);
    beforeSummary?.();
    return conclude(ended, options);
  });
}
