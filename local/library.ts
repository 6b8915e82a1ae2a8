// The package's entry point, for planning and running jobs from code.
import { entraToken, openSecrets } from '../shared/azure/services.js';
import { Refusal } from '../shared/errors.js';
import { parseJob } from '../shared/job/parse-job.js';
import type { JobInput } from '../shared/job/schema.js';
import { exactNameOf, isActive } from '../shared/migration/migration.js';
import type { Report } from '../shared/migration/report.js';
import type { Operations } from '../shared/operations.js';
import type { PlanReport } from '../shared/plan/report.js';
import type { Secrets } from '../shared/secrets/secrets.js';
import { openSqliteStore } from '../shared/store/sqlite-store.js';
import type { Store } from '../shared/store/store.js';
import { sleep } from '../shared/util/async.js';
import { LocalApp } from './local-app.js';
import { stateFolder } from './state-folder.js';

export { Refusal };
export type { JobInput as Job, PlanReport as Plan, Report };
export type { Totals } from '../shared/copy/ledger.js';
export type { Check } from '../shared/proof/check.js';
export { exitCodeOf, type Proof } from '../shared/proof/proof.js';
export type { Finding } from '../shared/plan/finding.js';

const POLL_MS = 500;

export interface OpenOptions {
  /** The folder that migrations are stored in. Default: the command line's, so that it can show and resume them. */
  state?: string;
  /** Connection strings by secret name. Other names are looked up as the command line does. */
  secrets?: Record<string, string>;
}

export interface RunOptions {
  /** Called about twice a second. */
  onProgress?: (report: Report) => void;
  /** Pauses the migration at a checkpoint. Running the job again resumes it. */
  signal?: AbortSignal;
}

let isOpen = false;

/**
 * The engine in this process. Several jobs may run on it at once.
 *
 * @example
 * const ferry = await Rangeferry.open({ secrets: { old: sourceUri, new: targetUri } });
 * const job = { name: 'shop', source: { secret: 'old' }, target: { secret: 'new' }, datasets: [{ from: 'shop.*' }] };
 * const report = await ferry.run(job).finally(() => ferry.close());
 */
export class Rangeferry {
  /** For migrations that exist, by id or job name. These return once the request is stored; `wait` sees it through. */
  readonly migrations: Omit<Operations, 'plan' | 'start' | 'verify'>;

  private constructor(
    private readonly app: LocalApp,
    private readonly store: Store,
  ) {
    this.migrations = app.operations;
  }

  /** One at a time in a process, because the Functions SDK registers an app process-wide. */
  static async open(options: OpenOptions = {}): Promise<Rangeferry> {
    const others = await openSecrets(process.env);
    if (isOpen)
      throw new Refusal(
        'A Rangeferry is open in this process already. Use that one, or close it.',
        'conflict',
      );
    const given = new Map(Object.entries(options.secrets ?? {}));
    const secrets: Secrets = {
      get: async (name) => given.get(name) ?? others.get(name),
      forget: (name) => others.forget(name),
    };
    const store = openSqliteStore(stateFolder(options));
    isOpen = true;
    try {
      return new Rangeferry(
        await LocalApp.open({ store, secrets, entraToken: (scope) => entraToken(process.env, scope) }),
        store,
      );
    } catch (error) {
      isOpen = false;
      await store.close();
      throw error;
    }
  }

  /** Assesses the job and writes nothing. */
  async plan(job: JobInput): Promise<PlanReport> {
    return this.app.operations.plan(parseJob(job));
  }

  /** Starts the job, or resumes its unfinished migration, and waits for it. Throws a `Refusal` when it is turned down. */
  async run(job: JobInput, options?: RunOptions): Promise<Report> {
    const { report, alreadyRunning } = await this.app.operations.start(parseJob(job));
    if (alreadyRunning)
      throw new Refusal(`${report.id} is already running. Use wait() to follow it.`, 'conflict');
    return this.wait(report.id, options);
  }

  /** Compares the two sides, whoever made the copy. */
  async verify(job: JobInput, options?: RunOptions): Promise<Report> {
    return this.wait((await this.app.operations.verify(parseJob(job))).id, options);
  }

  /** Resolves when the migration has completed, failed, or been cancelled or paused; its `state` says which. */
  async wait(name: string, { onProgress, signal }: RunOptions = {}): Promise<Report> {
    const { operations } = this.app;
    for (;;) {
      const report = await operations.report(name);
      if (report.error?.refused && report.state === 'failed') throw new Refusal(report.error.message);
      const goesOn = isActive(report.state) || report.pausedBy === 'window';
      if (!goesOn || report.interrupted) return report;
      // It may have ended this very moment, which the next report shows.
      if (signal?.aborted) await operations.pause(exactNameOf(report)).catch(() => undefined);
      await this.app.attend(report.id);
      onProgress?.(report);
      await sleep(POLL_MS, signal?.aborted ? undefined : signal);
    }
  }

  /** Pauses what is still running, at a checkpoint. */
  async close(): Promise<void> {
    try {
      if (this.app.busy) await this.app.handOver();
      await this.app.close();
    } finally {
      isOpen = false;
      await this.store.close();
    }
  }
}
