import { LocalApp, type LocalAppOptions } from '../../local/local-app.js';
import { parseJob } from '../../shared/job/parse-job.js';
import type { JobInput } from '../../shared/job/schema.js';
import { EnvironmentSecrets } from '../../shared/secrets/environment-secrets.js';
import { openSqliteStore } from '../../shared/store/sqlite-store.js';
import { tempFolder } from './cli.js';

export type TestJob = Partial<JobInput> & Pick<JobInput, 'datasets'>;

export function testJob(job: TestJob) {
  return parseJob({ name: 'test', source: { secret: 'source' }, target: { secret: 'target' }, ...job });
}

/**
 * The real app on the local host, in this process: much quicker than the command line, and open to inspection.
 * One at a time in a process. `env` holds the secrets, and may be changed to rotate them.
 */
export async function openApp(
  uris: { source: string; target: string },
  options: Partial<LocalAppOptions> = {},
) {
  const env = { RANGEFERRY_SECRET_SOURCE: uris.source, RANGEFERRY_SECRET_TARGET: uris.target };
  const store = options.store ?? openSqliteStore(tempFolder());
  const logs: string[] = [];
  const app = await LocalApp.open({
    secrets: new EnvironmentSecrets(env),
    entraToken: () => Promise.reject(new Error('This test has no identity.')),
    ...options,
    store,
    host: { log: ({ message }) => logs.push(message), ...options.host },
  });
  const { operations } = app;
  /** The report once the orchestrations that are running have ended. */
  const settled = async (name = 'test') => {
    await app.idle();
    return operations.report(name);
  };
  return {
    app,
    operations,
    store,
    env,
    logs,
    settled,
    /** Starts or resumes the job, and waits for the end of that run. */
    run: async (job: TestJob) => settled((await operations.start(testJob(job))).report.id),
    rejects: async (name = 'test') => (await operations.rejects(name, { limit: 10_000 })).items,
    close: async () => {
      await app.close();
      if (!options.store) await store.close();
    },
  };
}

export type TestApp = Awaited<ReturnType<typeof openApp>>;

/** One migration from start to end. */
export async function migrate(
  uris: { source: string; target: string },
  job: TestJob,
  options?: Partial<LocalAppOptions>,
) {
  const app = await openApp(uris, options);
  try {
    const report = await app.run(job);
    return { report, rejects: await app.rejects(report.id), logs: app.logs };
  } finally {
    await app.close();
  }
}
