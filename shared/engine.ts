import { randomBytes } from 'node:crypto';
import type { Credentials } from './database/connect.js';
import type { Log } from './log.js';
import type { RunRef } from './migration/migration.js';
import { Migrations } from './migration/migrations.js';
import { Session } from './migration/session.js';
import type { Store } from './store/store.js';
import { Semaphore } from './util/semaphore.js';

/** Well inside every Functions plan's time-out, and the grace of a platform update. */
const DEFAULT_TIME_BOX_MS = 240_000;
const DEFAULT_MOST_LANES = 200;
/** Records between being read and being acknowledged, for all lanes of a process. Each is held about three times. */
const BYTES_IN_FLIGHT = 14 * 1024 * 1024;

/** What a host gives the engine. */
export interface EngineOptions extends Credentials {
  store: Store;
  /** How long one activity may work. */
  timeBoxMs?: number;
  /** How many lanes the host can usefully run. */
  mostLanes?: number;
}

/** What all activities in one process share. */
export class Engine {
  readonly workerId = randomBytes(4).toString('hex');
  readonly store: Store;
  readonly migrations: Migrations;
  readonly timeBoxMs: number;
  readonly mostLanes: number;
  readonly memory = new Semaphore(BYTES_IN_FLIGHT);
  readonly #sessions = new Map<string, Session>();

  constructor(readonly options: EngineOptions) {
    this.store = options.store;
    this.migrations = new Migrations(options.store);
    this.timeBoxMs = options.timeBoxMs ?? DEFAULT_TIME_BOX_MS;
    this.mostLanes = options.mostLanes ?? DEFAULT_MOST_LANES;
  }

  /** Runs an activity's work with this process's connections and pacing for the run, which outlive the activity. */
  async inSession<T>(ref: RunRef, log: Log, work: (session: Session) => Promise<T>): Promise<T> {
    let session = this.#sessions.get(ref.token);
    if (!session) {
      // One that is closed a second time may have a successor by then.
      const made: Session = new Session(
        this,
        ref,
        () => this.#sessions.get(ref.token) === made && this.#sessions.delete(ref.token),
      );
      this.#sessions.set(ref.token, (session = made));
    }
    return session.use(log, work);
  }

  /** Makes this process's lanes see a stop now, rather than at their next renewal. */
  async notice(): Promise<void> {
    await Promise.all([...this.#sessions.values()].map((session) => session.crew.renew()));
  }

  /** Ends all connections to databases. The store stays open: it is the host's. */
  async close(): Promise<void> {
    await Promise.all([...this.#sessions.values()].map((session) => session.close()));
  }
}
