import { withBackend } from '../backend.js';
import { EXIT } from '../exit-code.js';
import { conclude, follow } from '../follow.js';
import type { CommonOptions } from '../options.js';

/** Waits for the answer. Where no process was running the migration this one does, and pauses it again on a no. */
export function cutover(name: string, options: CommonOptions): Promise<number> {
  return withBackend(options, async (backend) => {
    const { operations, app } = backend;
    const asked = await operations.cutover(name);
    let report = await follow(backend, asked, ({ sync }) => sync?.cutover === 'refused');
    if (report.sync?.cutover !== 'refused') return conclude(report, options);
    if (app?.busy) {
      await operations.pause(report.id);
      (await app.functions()).skipTimers();
      await app.idle();
      report = await operations.report(report.id);
    }
    conclude(report, options);
    return EXIT.failed;
  });
}
