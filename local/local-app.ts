import { useServices } from '../functions/services.js';
import { Engine, type EngineOptions } from '../shared/engine.js';
import { messageOf } from '../shared/errors.js';
import type { Job } from '../shared/job/schema.js';
import { type Launcher, suspend } from '../shared/migration/control.js';
import {
  exactNameOf,
  instanceIdOf,
  isActive,
  type Migration,
  refOf,
  type RunRef,
} from '../shared/migration/migration.js';
import { EngineOperations, type Operations } from '../shared/operations.js';
import { keepWindow } from '../shared/schedule/window.js';
import { FLAG_SECRETS } from './cli/flag-secrets.js';
import type { Host, HostOptions } from './host/host.js';
import { Presence } from './presence.js';

/** One process has one core to copy with, so more lanes only cost memory. */
const MOST_LANES = 16;

export interface LocalAppOptions extends EngineOptions {
  /** The process is a command in a terminal: it sits out a pause of its migration, and goes on when that is resumed. */
  attended?: boolean;
  host?: Omit<HostOptions, 'load'>;
}

/** The Functions app on this machine: the same orchestrators and activities, on the in-memory host. One at a time in a process. */
export class LocalApp implements Launcher {
  readonly engine: Engine;
  readonly operations: Operations;
  readonly host: string;
  readonly attended: boolean;
  readonly #presence: Presence;
  /** By run token. Each settles when its orchestration has ended. */
  readonly #runs = new Map<string, { ref: RunRef; ended: Promise<void> }>();
  readonly #ended = new Set<string>();
  /** Ids of the migrations that `attend` has found to be this process's. */
  readonly #attending = new Set<string>();
  #functions: Promise<Host> | undefined;

  private constructor(private readonly options: LocalAppOptions) {
    this.engine = new Engine({ mostLanes: MOST_LANES, ...options });
    this.operations = new EngineOperations(this.engine, this);
    this.#presence = new Presence(options.store);
    this.host = this.#presence.id;
    this.attended = options.attended ?? false;
  }

  /** The store is the caller's to close, after the app. */
  static async open(options: LocalAppOptions): Promise<LocalApp> {
    const app = new LocalApp(options);
    await app.#presence.announce();
    return app;
  }

  /** The host, started on first use: most commands only read the store. */
  functions(): Promise<Host> {
    return (this.#functions ??= import('./host/host.js').then(({ startHost }) => {
      useServices({ engine: this.engine, launcher: this });
      return startHost({ ...this.options.host, load: () => import('../functions/app.js') });
    }));
  }

  async isAlive({ run, state }: Migration): Promise<boolean> {
    if (run.host === this.host) return isActive(state) && !this.#ended.has(run.token);
    if (run.host === undefined || !(isActive(state) || run.attended)) return false;
    return this.#presence.isAlive(run.host);
  }

  launch(migration: Migration): Promise<void> {
    const { token } = migration.run;
    if (this.#runs.has(token) || this.#ended.has(token)) return Promise.resolve();
    const running = this.functions()
      .then((host) => host.run('migration', instanceIdOf(migration), refOf(migration)))
      .catch((error: unknown) =>
        this.options.host?.log?.({ level: 'error', functionName: 'migration', message: messageOf(error) }),
      )
      .then(() => {
        this.#ended.add(token);
        this.#runs.delete(token);
      });
    this.#runs.set(token, { ref: refOf(migration), ended: running });
    return Promise.resolve();
  }

  canAdopt({ source, target }: Job): boolean {
    return source.secret !== FLAG_SECRETS.from && target.secret !== FLAG_SECRETS.to;
  }

  /** Takes up a run that another process has handed to this one, keeps its window, and says whether the migration is this one's. */
  async attend(id: string): Promise<boolean> {
    const migration = await this.engine.migrations.find(id);
    if (migration.run.host !== this.host) return false;
    this.#attending.add(id);
    if (migration.state === 'pending') await this.launch(migration);
    await keepWindow(this.engine, this, migration, Date.now());
    if (migration.run.stop !== undefined && isActive(migration.state)) await this.engine.notice();
    return true;
  }

  /** Resolves when the orchestrations that are running here now have ended. */
  async idle(): Promise<void> {
    await Promise.all([...this.#runs.values()].map(({ ended }) => ended));
  }

  /** Pauses all that runs here at a checkpoint, for the timer of the next process to take up. */
  async handOver(): Promise<void> {
    const host = await this.functions();
    await host.stopTriggers();
    for (const { ref } of [...this.#runs.values()]) await suspend(this.engine.migrations, ref, 'shutdown');
    await this.engine.notice();
    host.skipTimers();
    await this.idle();
  }

  get busy(): boolean {
    return this.#runs.size > 0;
  }

  async close(): Promise<void> {
    try {
      await this.#takeLeave();
    } finally {
      await (await this.#functions)?.close();
      await this.engine.close();
      await this.#presence.withdraw();
    }
  }

  async #takeLeave(): Promise<void> {
    for (const { ref, ended } of [...this.#runs.values()]) {
      // A run that has ended may still be calling its webhook.
      const migration = await this.engine.migrations.get(ref.id);
      if (migration && !isActive(migration.state)) await ended;
    }
    for (const id of this.#attending) {
      // Leaving a terminal that waits for its window is a person's pause.
      const migration = await this.engine.migrations.get(id);
      if (migration?.run.host === this.host && migration.state === 'paused' && migration.run.pausedBy)
        await this.operations.pause(exactNameOf(migration));
    }
  }
}
