import { Crew } from '../budget/crew.js';
import { connect, type Connected, type Endpoints } from '../database/connect.js';
import type { Dataset, DatasetAccess, Side } from '../database/database.js';
import type { Engine } from '../engine.js';
import { Refusal } from '../errors.js';
import type { Job } from '../job/schema.js';
import type { Log, LogEntry } from '../log.js';
import { bindingPlan, loadPlan, type Plan } from '../plan/plan.js';
import type { Store } from '../store/store.js';
import { remembered } from '../util/async.js';
import type { RunRef } from './migration.js';
import { partitionOf } from './migrations.js';

const IDLE_MS = 60_000;
/** Longer than any request, so that lanes still using a connection that was replaced can finish with it. */
const RETIRE_MS = 120_000;

interface Link extends Connected {
  opened: Map<number, DatasetAccess>;
}

/** A secret may be rotated during a migration, but must not come to name another server. */
function refuseOtherServers(id: string, planned: Endpoints, now: Endpoints): void {
  for (const side of ['source', 'target'] satisfies Side[]) {
    if (now[side].some((host) => planned[side].includes(host))) continue;
    throw new Refusal(
      `${side}: ${id} began with ${planned[side].join(',')}, and the connection string now names ${now[side].join(',')}. ` +
        `Point it back, give the job another name, or give the migration up with "rangeferry cancel ${id}".`,
    );
  }
}

/** One run as one process sees it: its job, plan, connections and pacing, kept between activities. */
export class Session {
  readonly store: Store;
  readonly partition: string;
  readonly crew: Crew;
  readonly #cache = new Map<string, Promise<unknown>>();
  readonly #retired = new Map<Promise<Link>, NodeJS.Timeout>();
  /** One for each activity that is running. A host takes no entry from one that has returned. */
  readonly #logs: Log[] = [];
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(
    readonly engine: Engine,
    readonly ref: RunRef,
    private readonly onClosed: () => void,
  ) {
    this.store = engine.store;
    this.partition = partitionOf(ref.id);
    this.crew = new Crew(engine, ref);
  }

  async use<T>(log: Log, work: (session: Session) => Promise<T>): Promise<T> {
    this.#logs.push(log);
    clearTimeout(this.#idleTimer);
    try {
      return await work(this);
    } finally {
      this.#logs.splice(this.#logs.indexOf(log), 1);
      if (this.#logs.length === 0) this.#idleTimer = setTimeout(() => void this.close(), IDLE_MS).unref();
    }
  }

  log(entry: LogEntry): void {
    this.#logs.at(-1)?.({ ...entry, migration: this.ref.id });
  }

  /** Keeps what `make` gives for the rest of the run, in this process. A failure is not kept. */
  once<T>(key: string, make: () => Promise<T>): Promise<T> {
    return remembered(this.#cache, key, make) as Promise<T>;
  }

  job(): Promise<Job> {
    const { migrations } = this.engine;
    return this.once('job', async () => migrations.jobOf(await migrations.find(this.ref.id)));
  }

  plan(): Promise<Plan> {
    return this.once('plan', async () => {
      const plan = await loadPlan(this.store, this.ref.id);
      if (!plan) throw new Refusal(`${this.ref.id} never got past its assessment. Run its job first.`);
      return plan;
    });
  }

  async dataset(id: number): Promise<Dataset> {
    const dataset = (await this.plan()).datasets[id];
    if (!dataset) throw new Error(`The stored plan of ${this.ref.id} has no dataset ${id}.`);
    return dataset;
  }

  connected(): Promise<Connected> {
    return this.#link();
  }

  async access(dataset: Dataset): Promise<DatasetAccess> {
    const { connection, opened } = await this.#link();
    const job = await this.job();
    const access = opened.get(dataset.id) ?? connection.open(dataset, job);
    opened.set(dataset.id, access);
    return access;
  }

  /** The next activity fetches the secrets and connects anew, as a key may have been rotated. */
  async reconnect(): Promise<void> {
    const { source, target } = await this.job();
    for (const { secret } of [source, target]) this.engine.options.secrets.forget(secret);
    const link = this.#cache.get('link') as Promise<Link> | undefined;
    this.#cache.delete('link');
    if (link) this.#retired.set(link, setTimeout(() => void this.#disconnect(link), RETIRE_MS).unref());
  }

  async close(): Promise<void> {
    clearTimeout(this.#idleTimer);
    this.onClosed();
    await this.crew.close();
    const link = this.#cache.get('link') as Promise<Link> | undefined;
    this.#cache.clear();
    await Promise.all(
      [...this.#retired.keys(), ...(link ? [link] : [])].map((each) => this.#disconnect(each)),
    );
  }

  #link(): Promise<Link> {
    return this.once('link', async () => {
      const plan = await bindingPlan(this.store, this.ref.id);
      const check = plan && ((now: Endpoints): void => refuseOtherServers(this.ref.id, plan.endpoints, now));
      const log: Log = (entry) => this.log(entry);
      return {
        ...(await connect(await this.job(), { ...this.engine.options, log }, check)),
        opened: new Map(),
      };
    });
  }

  async #disconnect(link: Promise<Link>): Promise<void> {
    clearTimeout(this.#retired.get(link));
    this.#retired.delete(link);
    // One that never opened, or will not close politely, needs nothing more.
    await link.then(({ connection }) => connection.close()).catch(() => undefined);
  }
}
