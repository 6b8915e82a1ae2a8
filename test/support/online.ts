import assert from 'node:assert/strict';
import type { TestContext } from 'node:test';
import { isActive } from '../../shared/migration/migration.js';
import type { Report } from '../../shared/migration/report.js';
import { openApp, testJob, type TestJob } from './app.js';
import { until } from './cli.js';

/** An app for one test of an online job. */
export async function onlineApp(t: TestContext, ...args: Parameters<typeof openApp>) {
  const app = await openApp(...args);
  t.after(() => app.close());
  const { operations } = app;
  /** Fails at once when the migration ends instead. */
  const reaches = async (what: string, check: (report: Report) => unknown) => {
    let report: Report | undefined;
    try {
      await until(what, async () => {
        report = await operations.report('test');
        if (check(report)) return true;
        assert.ok(isActive(report.state), `It is ${report.state} before ${what}: ${report.error?.message}`);
      });
    } catch (error) {
      t.diagnostic(`The last report: ${JSON.stringify(report)}`);
      throw error;
    }
    return report!;
  };
  /** Every change that has been made by now is applied. */
  const caughtUp = (now = Date.now()) =>
    reaches('it has caught up', ({ state, sync }) => state === 'syncing' && Date.parse(sync!.syncedTo) > now);
  return {
    ...app,
    reaches,
    caughtUp,
    /** Returns once the copy is verified, and changes are being applied. */
    async start(job: TestJob) {
      await operations.start(testJob({ mode: 'online', ...job }));
      return reaches('it syncs', ({ phase, sync, verification }) => {
        return phase === 'sync' && (verification?.complete || sync?.passes || job.verify === 'off');
      });
    },
    async cutOver() {
      await operations.cutover('test');
      return reaches(
        'the cutover is answered',
        ({ state, sync }) => !isActive(state) || sync?.cutover === 'refused',
      );
    },
  };
}
