import { exactNameOf, isActive } from '../../shared/migration/migration.js';
import type { Report } from '../../shared/migration/report.js';
import { sleep } from '../../shared/util/async.js';
import type { Backend } from './backend.js';
import { EXIT, exitCodeOf } from './exit-code.js';
import type { CommonOptions } from './options.js';
import { ProgressView } from './progress-view.js';
import { summaryOf } from './render/summary.js';
import { print, printJson, tell } from './terminal.js';

const LOCAL_POLL_MS = 500;
const REMOTE_POLL_MS = 2000;
const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/** Shows a migration's progress until it ends or has `arrived`, or until Ctrl-C, which pauses it if this process runs it. */
export async function follow(
  backend: Backend,
  first: Report,
  arrived?: (report: Report) => boolean,
): Promise<Report> {
  const { operations, app } = backend;
  const view = new ProgressView();
  backend.onLog = (line) => view.log(line);
  let interrupted = false;
  let wake = new AbortController();
  const interrupt = (): void => {
    if (interrupted) process.exit(EXIT.failed);
    interrupted = true;
    view.say(
      app
        ? 'Saving a checkpoint. Press Ctrl-C again to leave at once.'
        : 'The migration goes on without this command.',
    );
    wake.abort();
  };
  for (const signal of SIGNALS) process.on(signal, interrupt);
  try {
    for (let report = first; ; report = await operations.report(first.id)) {
      wake = new AbortController();
      const ours = (await app?.attend(report.id)) ?? false;
      const over = report.interrupted === true || (!isActive(report.state) && report.state !== 'paused');
      if (over || arrived?.(report) || (interrupted && (!ours || report.state === 'paused'))) return report;
      if (report.state === 'paused' && app && !ours) return report;
      if (interrupted && report.stopping === undefined) {
        // It may have ended this very moment, which the next report shows.
        await operations.pause(exactNameOf(report)).catch(() => undefined);
        (await app?.functions())?.skipTimers();
      }
      view.show(report);
      const { signal } = wake;
      await Promise.race([
        sleep(app ? LOCAL_POLL_MS : REMOTE_POLL_MS, signal),
        ...(app?.busy ? [app.idle()] : []),
      ]);
      wake.abort();
    }
  } finally {
    for (const signal of SIGNALS) process.off(signal, interrupt);
    backend.onLog = undefined;
    view.clear();
  }
}

export async function followToEnd(backend: Backend, first: Report, options: CommonOptions): Promise<number> {
  return conclude(await follow(backend, first), options);
}

/** Prints the result, and gives the exit code. */
export function conclude(report: Report, options: CommonOptions): number {
  if (options.json) printJson(report);
  if (report.error?.refused) tell(...`Refused: ${report.error.message}`.split('\n'));
  else if (options.json) tell(...summaryOf(report, options));
  else print(...summaryOf(report, options));
  return exitCodeOf(report);
}
