import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { COPY_PASS } from '../copy/ledger.js';
import { Refusal } from '../errors.js';
import { type Budget, type Job, limitsSchema } from '../job/schema.js';
import { bindingPlan } from '../plan/plan.js';
import { loadPass } from '../ranges/pass.js';
import {
  type AutomaticPause,
  isActive,
  isCurrent,
  isFinished,
  type Migration,
  type Operation,
  type Run,
  type RunOptions,
  type RunRef,
  type StopReason,
} from './migration.js';
import { type Migrations, partitionOf } from './migrations.js';

/** Whoever would host a new run: Azure, or a process on this machine. */
export interface Launcher {
  readonly host?: string;
  readonly attended?: boolean;
  /** Whether an orchestration is still at work on this migration's run, or a terminal is sitting out its pause. */
  isAlive(migration: Migration): Promise<boolean>;
  /** Starts the orchestration of the migration's run, and does not wait for it. */
  launch(migration: Migration): Promise<void>;
  /** Whether this host could take the job over without a person's help. Default: yes. */
  canAdopt?(job: Job): boolean;
}

export interface Launch {
  migration: Migration;
  /** The caller must now start the orchestration. False: someone else has, or will. */
  launched: boolean;
}

/** Fields of a job that may differ when it is resumed, besides its limits. */
const ADJUSTABLE = new Set([
  ...Object.keys(limitsSchema.shape),
  'source',
  'target',
  'verify',
  'accept',
  'prices',
]);

type Task = Pick<Run, 'operation' | 'operationNumber' | 'options'>;

function newRun(launcher: Pick<Launcher, 'host' | 'attended'>, task: Task, number: number): Run {
  const { operation, operationNumber, options } = task;
  return {
    token: randomBytes(6).toString('hex'),
    number,
    operation,
    operationNumber,
    options,
    startedAt: Date.now(),
    host: launcher.host,
    attended: launcher.attended,
    round: 0,
    rejected: 0,
    workers: {},
    capacities: {},
  };
}

/** What people can ask of migrations. Each request only changes the store; the caller starts any orchestration. */
export class Control {
  constructor(
    private readonly migrations: Migrations,
    private readonly launcher: Launcher,
  ) {}

  /** Resumes the job's unfinished migration, or begins a new one. Of two simultaneous calls one is `launched`. */
  async start(job: Job): Promise<Launch> {
    const latest = await this.migrations.latest(job.name);
    if (!latest || isFinished(latest.state)) return this.create(job, latest, 'migrate');
    if (isActive(latest.state) && (await this.launcher.isAlive(latest))) {
      return { migration: latest, launched: false };
    }
    if (latest.run.operation !== 'migrate') {
      // Only a verification, repair or replay is unfinished, and that is not what is being asked for.
      return this.create(job, latest, 'migrate');
    }
    await this.#refuseChanges(latest, job);
    const jobKey = await this.migrations.saveJob(latest.id, job);
    return this.#relaunch(latest, this.launcher, latest.run, { jobKey, limits: limitsSchema.parse(job) });
  }

  /** A new migration of the job, numbered after `latest`. */
  async create(job: Job, latest: Migration | undefined, operation: Operation): Promise<Launch> {
    if (latest?.cutoverAt !== undefined && operation === 'migrate') {
      throw new Refusal(
        `${latest.id} has been cut over, so the target is newer than the source, and another copy would undo the ` +
          "application's writes. To copy all the same, give the job another name. After a flawed cutover, resume with --force.",
        'conflict',
      );
    }
    const sequence = (latest?.sequence ?? 0) + 1;
    const id = `${job.name}-${sequence}`;
    const migration: Migration = {
      id,
      name: job.name,
      sequence,
      jobKey: await this.migrations.saveJob(id, job),
      limits: limitsSchema.parse(job),
      state: 'pending',
      createdAt: Date.now(),
      // The target is no less live for being verified under a new number.
      cutoverAt: latest?.cutoverAt,
      activeMs: 0,
      run: newRun(this.launcher, { operation, operationNumber: 1, options: {} }, 1),
      samples: [],
    };
    if (await this.migrations.create(migration)) return { migration, launched: true };
    return { migration: await this.migrations.find(id), launched: false };
  }

  async resume(migration: Migration): Promise<Launch> {
    if (isFinished(migration.state)) {
      throw new Refusal(
        `${migration.id} is ${migration.state} and cannot be resumed. Run its job again to begin a new migration.`,
        'conflict',
      );
    }
    const alive = await this.launcher.isAlive(migration);
    if (alive && isActive(migration.state) && migration.run.stop !== 'pause')
      return { migration, launched: false };
    if (alive && migration.run.attended && migration.state !== 'failed') {
      const handedBack = await this.#relaunch(migration, migration.run, migration.run);
      return { ...handedBack, launched: false };
    }
    return this.#relaunch(migration, this.launcher, migration.run);
  }

  /** Takes the sync up again after a cutover, as an operation of its own. */
  reopen(migration: Migration): Promise<Launch> {
    const operationNumber = migration.run.operationNumber + 1;
    const task: Task = { operation: 'migrate', operationNumber, options: {} };
    return this.#relaunch(migration, this.launcher, task, {}, (_run, current) => {
      Object.assign(current, { cutover: undefined, cutoverAt: undefined, reopened: operationNumber });
    });
  }

  /** Starts a verification, repair or replay of a migration whose copy has ended. */
  async perform(
    migration: Migration,
    operation: Operation,
    options: RunOptions = {},
    job?: Job,
  ): Promise<Launch> {
    const { id, state, run } = migration;
    if (isActive(state) && (await this.launcher.isAlive(migration))) {
      throw new Refusal(`${id} is ${state}. Wait until it has ended, then ${operation} it.`, 'conflict');
    }
    if (run.operation === 'migrate' && !isFinished(state)) {
      throw new Refusal(
        `${id} has not finished its copy. Resume or cancel it, then ${operation} it.`,
        'conflict',
      );
    }
    const shelf = { store: this.migrations.store, partition: partitionOf(id) };
    // A replay ends as `completed`, which would vouch for the records that were never read.
    if (operation === 'replay' && !(await loadPass(shelf, COPY_PASS))?.result) {
      throw new Refusal(
        `${id} never finished a copy, so a replay of its rejects would leave records out. Run its job again to copy them all.`,
        'conflict',
      );
    }
    if (job) await this.#refuseChanges(migration, job);
    const edited = job && { jobKey: await this.migrations.saveJob(id, job), limits: limitsSchema.parse(job) };
    const resumes =
      !isFinished(state) && run.operation === operation && isDeepStrictEqual(run.options, options);
    const task = resumes ? run : { operation, operationNumber: run.operationNumber + 1, options };
    return this.#relaunch(migration, this.launcher, task, edited);
  }

  /** A migration that nothing is running gets a run of its own to stop in, since stopping has things to undo. */
  async stop(migration: Migration, reason: Exclude<StopReason, 'fail'>): Promise<Launch> {
    const { id, state } = migration;
    const reached = reason === 'pause' ? 'paused' : 'cancelled';
    if (state === 'paused' && reason === 'pause' && migration.run.pausedBy) {
      const held = await this.migrations.update(id, (current) => void delete current.run.pausedBy);
      return this.stop(held, reason);
    }
    if (state === reached) return { migration, launched: false };
    if (isFinished(state) || (state === 'failed' && reason === 'pause')) {
      throw new Refusal(`${id} is ${state}, so there is nothing to ${reason}.`, 'conflict');
    }
    if (!isActive(state) || !(await this.launcher.isAlive(migration))) {
      return this.#relaunch(migration, this.launcher, migration.run, {}, (run) => {
        run.stop = reason;
      });
    }
    const stopping = await this.migrations.update(id, (current) => {
      if (!isActive(current.state) || current.run.stop === 'cancel') return false;
      current.run.stop = reason;
      delete current.run.pausedBy;
      return undefined;
    });
    return isActive(stopping.state) ? { migration: stopping, launched: false } : this.stop(stopping, reason);
  }

  /** Gives a run whose orchestration died a successor, which goes on with the work, or with stopping. */
  revive(migration: Migration): Promise<Launch> {
    return this.#relaunch(migration, this.launcher, migration.run, {}, (run, current) => {
      if (!isActive(current.state)) return false;
      run.stop = current.run.stop;
      run.pausedBy = current.run.pausedBy;
      return undefined;
    });
  }

  /** Ends an automatic pause, unless a person has made it theirs meanwhile. */
  wake(migration: Migration): Promise<Launch> {
    return this.#relaunch(migration, this.launcher, migration.run, {}, (_run, current) =>
      current.state === 'paused' && current.run.pausedBy ? undefined : false,
    );
  }

  /** Takes effect within seconds. The lanes are dealt out anew, as their number follows the budget. */
  setBudget(migration: Migration, budget: Budget): Promise<Migration> {
    return this.migrations.update(migration.id, (current) => {
      current.limits.budget = budget;
      current.run.round++;
    });
  }

  /** Forgets a migration that is not running. Never touches a database. */
  async forget(migration: Migration): Promise<void> {
    if (!isFinished(migration.state)) {
      throw new Refusal(
        `${migration.id} is ${migration.state}. Cancel it first, then delete it.`,
        'conflict',
      );
    }
    await this.migrations.delete(migration.id);
  }

  async #relaunch(
    seen: Migration,
    host: Pick<Launcher, 'host' | 'attended'>,
    task: Task,
    edited: Partial<Pick<Migration, 'jobKey' | 'limits'>> = {},
    adjust?: (run: Run, current: Migration) => void | false,
  ): Promise<Launch> {
    const run = newRun(host, task, seen.run.number + 1);
    await this.migrations.openRun({ id: seen.id, run });
    const migration = await this.migrations.update(seen.id, (current) => {
      if (current.run.token !== seen.run.token) return false;
      // A run that was taken for dead may just have ended in the ordinary way.
      if (isFinished(current.state) && !isFinished(seen.state)) return false;
      if (adjust?.(run, current) === false) return false;
      const error = run.stop === 'fail' ? current.error : undefined;
      const lastSign = current.samples.at(-1)?.[0] ?? 0;
      if (isActive(current.state)) current.activeMs += Math.max(0, lastSign - current.run.startedAt);
      Object.assign(current, edited, { run, state: 'pending', error, endedAt: undefined });
      return undefined;
    });
    return { migration, launched: migration.run.token === run.token };
  }

  /** Ranges and counts hold for one selection only. Before there are any, anything may change. */
  async #refuseChanges(migration: Migration, job: Job): Promise<void> {
    if (!(await bindingPlan(this.migrations.store, migration.id))) return;
    const changed = changedFields(await this.migrations.jobOf(migration), job);
    if (changed.length === 0) return;
    throw new Refusal(
      `The job's ${changed.join(' and ')} changed since ${migration.id} began, and only the budget and limits may. ` +
        `Undo the change, give the job another name, or give the migration up with "rangeferry cancel ${migration.id}".`,
      'conflict',
    );
  }
}

/** Asks a run to pause, unless it is stopping already. */
export function suspend(migrations: Migrations, ref: RunRef, by: AutomaticPause): Promise<Migration> {
  return migrations.updateRun(ref, (current) => {
    if (!isCurrent(current, ref)) return false;
    current.run.stop = 'pause';
    current.run.pausedBy = by;
    return undefined;
  });
}

/** The fields that differ and may not. */
export function changedFields(before: Job, after: Job): string[] {
  const stored: Record<string, unknown> = before;
  const given = JSON.parse(JSON.stringify(after)) as Record<string, unknown>;
  return Object.keys({ ...stored, ...given }).filter(
    (field) => !ADJUSTABLE.has(field) && !isDeepStrictEqual(stored[field], given[field]),
  );
}
