import { isDeepStrictEqual } from 'node:util';
import { type ListedReject, listRejects } from './copy/ledger.js';
import type { Engine } from './engine.js';
import { Refusal } from './errors.js';
import type { Budget, Job } from './job/schema.js';
import { type ChartPoint, chartOf, type RangeMap, rangeMapOf } from './migration/charts.js';
import { Control, type Launch, type Launcher } from './migration/control.js';
import {
  isActive,
  isFinished,
  type Migration,
  type Operation,
  refOf,
  type RunOptions,
} from './migration/migration.js';
import { partitionOf } from './migration/migrations.js';
import { type Report, reportOf } from './migration/report.js';
import { Session } from './migration/session.js';
import { loadPlan } from './plan/plan.js';
import { planJob, type PlanReport } from './plan/report.js';
import { preserveCutover } from './sync/cutover-record.js';
import { rehearse } from './sync/rehearsal.js';
import {
  askedCutover,
  askForCutover,
  type CutoverOptions,
  ensureSyncing,
  reopenSync,
} from './sync/request.js';
import { mapLimited } from './util/async.js';
import { beginVerification } from './verify/begin.js';
import { ensureUndoable, type KeptRecord, listKept } from './verify/kept.js';
import { ensureRepairable } from './verify/repair-step.js';
import { type ListedDifference, listDifferences, underProof } from './verify/report.js';

export interface PageRequest {
  /** The `next` of the page before. */
  after?: string;
  limit: number;
}

export interface Paged<T> {
  items: T[];
  /** Absent on the last page. */
  next?: string;
}

export interface ResumeOptions {
  force?: boolean;
}

export interface Started {
  report: Report;
  /** The job's migration was running already, and nothing was changed. */
  alreadyRunning: boolean;
}

/**
 * All that the HTTP API and the command line can ask for. `name` is a migration's id, or a job's name for its
 * latest one. Requests return as soon as they are stored; the report shows when they are through.
 */
export interface Operations {
  plan(job: Job): Promise<PlanReport>;
  start(job: Job): Promise<Started>;
  /** Compares the two sides of a job, whoever made the copy. */
  verify(job: Job): Promise<Report>;
  differences(name: string, page: PageRequest): Promise<Paged<ListedDifference>>;
  /** What repairs have overwritten or deleted in the target. */
  kept(name: string, page: PageRequest): Promise<Paged<KeptRecord>>;
  report(name: string): Promise<Report>;
  list(page: PageRequest): Promise<Paged<Report>>;
  /** The migration's speed over time, oldest first. */
  samples(name: string): Promise<{ items: ChartPoint[] }>;
  /** How far each range of the current pass has come. */
  ranges(name: string): Promise<RangeMap>;
  pause(name: string): Promise<Report>;
  /** With `force`, also takes the sync up again after a flawed cutover. */
  resume(name: string, options?: ResumeOptions): Promise<Report>;
  cancel(name: string): Promise<Report>;
  /**
   * Ends an online migration whose source has stopped taking writes. The report's `sync.cutover` gives the answer.
   * With `check` it only rehearses, and resolves when it is through, with the rehearsal's `proof`.
   */
  cutover(name: string, options?: CutoverOptions): Promise<Report>;
  setBudget(name: string, budget: Budget): Promise<Report>;
  forget(name: string): Promise<void>;
  rejects(name: string, page: PageRequest): Promise<Paged<ListedReject>>;
  /** Verifies, repairs or replays the rejects of a migration whose copy has ended. */
  perform(name: string, operation: Exclude<Operation, 'migrate'>, options?: RunOptions): Promise<Report>;
}

/** The operations, on an engine in this process. */
export class EngineOperations implements Operations {
  readonly #control: Control;

  constructor(
    private readonly engine: Engine,
    private readonly launcher: Launcher,
  ) {
    this.#control = new Control(engine.migrations, launcher);
  }

  plan(job: Job): Promise<PlanReport> {
    return planJob(job, this.engine.options);
  }

  async verify(job: Job): Promise<Report> {
    const latest = await this.engine.migrations.latest(job.name);
    if (latest) await this.#preserveCutover(latest);
    return this.#launch(await beginVerification(this.engine.migrations, this.#control, job));
  }

  async differences(name: string, page: PageRequest): Promise<Paged<ListedDifference>> {
    const { store } = this.engine;
    const migration = await this.#find(name);
    return listDifferences(
      { store, partition: partitionOf(migration.id) },
      migration,
      await loadPlan(store, migration.id),
      page,
    );
  }

  async kept(name: string, page: PageRequest): Promise<Paged<KeptRecord>> {
    const { id } = await this.#find(name);
    return listKept({ store: this.engine.store, partition: partitionOf(id) }, page);
  }

  async start(job: Job): Promise<Started> {
    const launch = await this.#control.start(job);
    return { report: await this.#launch(launch), alreadyRunning: !launch.launched };
  }

  async report(name: string): Promise<Report> {
    return this.#reportOf(await this.#find(name));
  }

  async list({ after, limit }: PageRequest): Promise<Paged<Report>> {
    const migrations = await this.engine.migrations.list({ after, limit: limit + 1 });
    const items = await mapLimited(migrations.slice(0, limit), 8, (migration) => this.#reportOf(migration));
    return { items, next: migrations.length > limit ? items.at(-1)?.id : undefined };
  }

  async samples(name: string): Promise<{ items: ChartPoint[] }> {
    return { items: chartOf(await this.#find(name)) };
  }

  async ranges(name: string): Promise<RangeMap> {
    return rangeMapOf(this.engine.store, await this.#find(name));
  }

  async pause(name: string): Promise<Report> {
    // Whenever it is resumed, nobody has said that the writes are stopped then.
    const migration = await this.engine.migrations.update((await this.#toChange(name)).id, (current) =>
      askedCutover(current) ? void delete current.cutover : false,
    );
    return this.#launch(await this.#control.stop(migration, 'pause'));
  }

  async resume(name: string, { force }: ResumeOptions = {}): Promise<Report> {
    const migration = await this.#toChange(name);
    const { migrations, store } = this.engine;
    if (migration.cutoverAt === undefined || !(force || isFinished(migration.state)))
      return this.#launch(await this.#control.resume(migration));
    const flawed = (await reportOf(store, migration)).sync?.cutover === 'flawed';
    if (force) return this.#launch(await reopenSync(migrations, this.#control, migration, flawed));
    const way = flawed
      ? ' If the application has not been switched to the target, add --force to take the sync up again.'
      : '';
    throw new Refusal(`${migration.id} has been cut over, and cannot be resumed.${way}`, 'conflict');
  }

  async cancel(name: string): Promise<Report> {
    return this.#launch(await this.#control.stop(await this.#toChange(name), 'cancel'));
  }

  async cutover(name: string, { check, force }: CutoverOptions = {}): Promise<Report> {
    const { migrations } = this.engine;
    const migration = await this.#toChange(name);
    if (!check) return this.#launch(await askForCutover(migrations, this.#control, migration, force));
    await ensureSyncing(migrations, migration);
    // Connections of its own, apart from those of a run in this process.
    const session = new Session(this.engine, { ...refOf(migration), token: 'rehearsal' }, () => undefined);
    const rehearsed = await rehearse(session, migration).finally(() => session.close());
    const report = await this.#reportOf(await this.#find(migration.id));
    const failed = rehearsed.proof.verdict === 'different';
    return {
      ...report,
      ...rehearsed,
      verification: failed ? underProof(report.verification, rehearsed.proof) : report.verification,
    };
  }

  async setBudget(name: string, budget: Budget): Promise<Report> {
    return reportOf(this.engine.store, await this.#control.setBudget(await this.#toChange(name), budget));
  }

  async forget(name: string): Promise<void> {
    await this.#control.forget(await this.#toChange(name));
  }

  async rejects(name: string, page: PageRequest): Promise<Paged<ListedReject>> {
    const { store } = this.engine;
    const { id } = await this.#find(name);
    return listRejects({ store, partition: partitionOf(id) }, await loadPlan(store, id), page);
  }

  async perform(
    name: string,
    operation: Exclude<Operation, 'migrate'>,
    options?: RunOptions,
  ): Promise<Report> {
    const migration = await this.#toChange(name);
    if (options?.undo && options.deleteExtra)
      throw new Refusal('An undo deletes nothing. Leave out --delete-extra.');
    if (operation === 'repair' && !isActive(migration.state)) {
      const shelf = { store: this.engine.store, partition: partitionOf(migration.id) };
      const resumes =
        !isFinished(migration.state) &&
        migration.run.operation === 'repair' &&
        isDeepStrictEqual(migration.run.options, options);
      if (!resumes)
        await (options?.undo
          ? ensureUndoable(shelf, migration)
          : ensureRepairable(shelf, migration, options));
    }
    const { id, cutoverAt } = migration;
    if (
      operation === 'replay' &&
      cutoverAt !== undefined &&
      (await this.engine.migrations.jobOf(migration)).onConflict === 'replace'
    ) {
      throw new Refusal(
        `${id} has been cut over, and under onConflict: replace a replay would overwrite the application's writes. ` +
          'Use "rangeferry repair --force", which keeps what it overwrites.',
        'conflict',
      );
    }
    await this.#preserveCutover(migration);
    return this.#launch(await this.#control.perform(migration, operation, options));
  }

  async #preserveCutover(migration: Migration): Promise<void> {
    const { migrations, store } = this.engine;
    if (migration.cutoverAt !== undefined && isFinished(migration.state))
      await preserveCutover(migrations, migration, await reportOf(store, migration));
  }

  #toChange(name: string): Promise<Migration> {
    return this.engine.migrations.findOnly(name);
  }

  #find(name: string): Promise<Migration> {
    return this.engine.migrations.find(name);
  }

  async #launch({ migration, launched }: Launch): Promise<Report> {
    if (launched) await this.launcher.launch(migration);
    else await this.engine.notice();
    return reportOf(this.engine.store, migration);
  }

  async #reportOf(migration: Migration): Promise<Report> {
    if (!isActive(migration.state) || (await this.launcher.isAlive(migration)))
      return reportOf(this.engine.store, migration);
    // It may just have ended in the ordinary way.
    const now = await this.#find(migration.id);
    const interrupted = isActive(now.state) && now.run.token === migration.run.token;
    return { ...(await reportOf(this.engine.store, now)), ...(interrupted && { interrupted }) };
  }
}
