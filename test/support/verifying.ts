import type { TestContext } from 'node:test';
import type { RunOptions } from '../../shared/migration/migration.js';
import { openApp, testJob, type TestJob } from './app.js';

/** An app for one test, with each operation run to its end. */
export async function verifyingApp(t: TestContext, ...args: Parameters<typeof openApp>) {
  const app = await openApp(...args);
  t.after(() => app.close());
  const { operations, settled } = app;
  return {
    ...app,
    verify: async (job: TestJob) => settled((await operations.verify(testJob(job))).id),
    repair: async (options: RunOptions = {}) =>
      settled((await operations.perform('test', 'repair', options)).id),
    replay: async () => settled((await operations.perform('test', 'replay')).id),
    /** Sorted, as `kind key fields`. */
    found: async () => {
      const { items } = await operations.differences('test', { limit: 10_000 });
      return items.map(({ kind, key, fields = [] }) => [kind, key, ...fields].join(' ')).sort();
    },
  };
}

export function figures({ verification, error }: { verification?: object; error?: object }) {
  const { compared, missing, different, extra } = (verification ?? {}) as Record<string, number>;
  return error ?? { compared, missing, different, extra };
}
