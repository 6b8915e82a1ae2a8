import type { Report } from '../../../shared/migration/report.js';
import { stageOf } from '../../../shared/migration/stage.js';
import type { ResumeOptions } from '../../../shared/operations.js';
import { sleep } from '../../../shared/util/async.js';
import { withBackend } from '../backend.js';
import { EXIT } from '../exit-code.js';
import { followToEnd } from '../follow.js';
import type { CommonOptions } from '../options.js';
import { summaryOf } from '../render/summary.js';
import { print, printJson } from '../terminal.js';

const LONGEST_WAIT_MS = 60_000;

function say(report: Report, options: CommonOptions, lines: string[]): number {
  if (options.json) printJson(report);
  else print(...lines);
  return EXIT.clean;
}

/** Returns once the lanes have checkpointed and stopped. */
export function stop(verb: 'pause' | 'cancel', name: string, options: CommonOptions): Promise<number> {
  return withBackend(
    options,
    async ({ operations, app }) => {
      let report = await operations[verb](name);
      await app?.idle();
      const deadline = Date.now() + LONGEST_WAIT_MS;
      while (report.stopping !== undefined && Date.now() < deadline) {
        await sleep(app ? 100 : 1000);
        report = await operations.report(report.id);
      }
      return say(
        report,
        options,
        report.stopping ? [`${report.id} is ${stageOf(report)}.`] : summaryOf(report, options),
      );
    },
    { attended: false },
  );
}

export function resume(name: string, options: CommonOptions & ResumeOptions): Promise<number> {
  return withBackend(options, async (backend) => {
    const report = await backend.operations.resume(name, { force: options.force });
    if (!backend.app || (await backend.app.attend(report.id))) return followToEnd(backend, report, options);
    return say(report, options, [`${report.id} goes on in the process that was running it.`]);
  });
}
