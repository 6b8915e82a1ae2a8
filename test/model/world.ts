// The real orchestrators, budget and range logic, on instances that exist only in a model. For use on the virtual clock.
import { readFileSync } from 'node:fs';
import type { OrchestrationContext } from 'durable-functions';
import { lane } from '../../functions/orchestrators/lane.js';
import { migration } from '../../functions/orchestrators/migration.js';
import { copyRange } from '../../shared/copy/copy-range.js';
import { COPY_RANGE, copyStep, splitStep } from '../../shared/copy/steps.js';
import type { Dataset, DatasetAccess } from '../../shared/database/database.js';
import { Engine, type EngineOptions } from '../../shared/engine.js';
import { Control } from '../../shared/migration/control.js';
import { refOf, type RunRef } from '../../shared/migration/migration.js';
import { Migrations, partitionOf } from '../../shared/migration/migrations.js';
import { DONE, type LaneInput } from '../../shared/migration/outcome.js';
import { Session } from '../../shared/migration/session.js';
import { runStep } from '../../shared/migration/step.js';
import { PLAN_KEY } from '../../shared/plan/plan.js';
import { workOnRange } from '../../shared/ranges/range-work.js';
import { sleep } from '../../shared/util/async.js';
import { testJob, type TestJob } from '../support/app.js';
import { MemoryTables } from './memory-store.js';
import { type ModelDataset, ModelTarget } from './model-target.js';

const host = JSON.parse(readFileSync(new URL('../../host.json', import.meta.url), 'utf8'));
const { storageProvider } = host.extensions.durableTask;
/** Azure Storage hands out a dead instance's activity again when its message lock runs out. */
const REDELIVERY_MS = Date.parse(`1970-01-01T${storageProvider.workItemQueueVisibilityTimeout}Z`);

export interface WorldOptions {
  datasets: ModelDataset[];
  job?: Partial<TestJob>;
  /** Default 1. An activity goes to the instance that has the fewest. */
  instances?: number;
  /** From an orchestrator's call to the start of the activity. Default 2. */
  dispatchMs?: number;
  /** One storage call. Default 2. */
  storeMs?: number;
}

export interface Instance {
  session: Session;
  /** Added to each half of each round trip; Infinity once it has died. */
  lagMs: number;
  redeliveries: Set<() => void>;
  busySince: number;
}

export class World {
  readonly tables = new MemoryTables();
  readonly targets: ModelTarget[];
  readonly instances: Instance[] = [];
  readonly migrations = new Migrations(this.tables.connect(() => 1));
  readonly control = new Control(this.migrations, {
    isAlive: async () => true,
    launch: async () => undefined,
  });
  readonly usage = { activities: 0, historyEvents: 0, busyInstanceMs: 0, mostLanes: 0 };
  #ref!: RunRef;

  constructor(private readonly options: WorldOptions) {
    this.targets = options.datasets.map((spec) => new ModelTarget(spec));
  }

  /** `meanwhile` runs beside the migration, to change the world. */
  async run(meanwhile?: (world: World) => Promise<void>) {
    const job = testJob({ datasets: [{ from: 'model.*' }], ...this.options.job });
    this.#ref = refOf((await this.control.start(job)).migration);
    const datasets = this.targets.map(({ spec, size }, id) => {
      const name = { database: 'model', name: `d${id}` };
      const throughput = this.targets[id].throughput(name.name);
      return {
        id,
        from: name,
        to: name,
        settings: job.datasets[0],
        records: spec.records,
        bytes: spec.records * size,
        throughput,
      };
    });
    await this.migrations.store.create(partitionOf(this.#ref.id), PLAN_KEY, { datasets });
    for (let count = 0; count < (this.options.instances ?? 1); count++) this.addInstance();
    await Promise.all([this.#orchestrate(migration, this.#ref), meanwhile?.(this)]);
    return this.head();
  }

  head() {
    return this.migrations.find(this.#ref.id);
  }

  addInstance() {
    const store = this.tables.connect(() => (this.options.storeMs ?? 2) / 2 + instance.lagMs);
    const session = new Session(new Engine({ store } as EngineOptions), this.#ref, () => undefined);
    session.access = async ({ id, to }: Dataset) =>
      this.targets[id].access(to.name, () => instance.lagMs) as DatasetAccess;
    const instance: Instance = { session, lagMs: 0, redeliveries: new Set(), busySince: 0 };
    this.instances.push(instance);
  }

  kill(instance: Instance) {
    instance.lagMs = Infinity;
    this.instances.splice(this.instances.indexOf(instance), 1);
    if (instance.redeliveries.size > 0) this.usage.busyInstanceMs += Date.now() - instance.busySince;
    for (const redeliver of instance.redeliveries) setTimeout(redeliver, REDELIVERY_MS);
  }

  async #activity(name: string, input: LaneInput): Promise<unknown> {
    await sleep(this.options.dispatchMs ?? 2);
    this.usage.activities++;
    const instance = this.instances.reduce((a, b) => (b.redeliveries.size < a.redeliveries.size ? b : a));
    const { session, redeliveries } = instance;
    const step = [splitStep, copyStep].find((each) => each.name === name);
    if (name === 'finish') await Promise.all(this.instances.map((each) => each.session.crew.close()));
    if (!step && name !== COPY_RANGE) return DONE;
    return new Promise((resolve, reject) => {
      const redeliver = () => resolve(this.#activity(name, input));
      if (redeliveries.add(redeliver).size === 1) instance.busySince = Date.now();
      const done = step ? runStep(session, step, input) : workOnRange(session, input, copyRange);
      done.then(resolve, reject).finally(() => {
        redeliveries.delete(redeliver);
        if (redeliveries.size === 0)
          this.usage.busyInstanceMs += Math.max(1000, Date.now() - instance.busySince);
      });
    });
  }

  /** Runs an orchestrator without replay. A task costs four history events: itself, its result, and the episode's two. */
  async #orchestrate(
    orchestrator: (context: OrchestrationContext) => Generator,
    first: object,
  ): Promise<unknown> {
    for (let input: object | undefined = first; ;) {
      const given = input;
      input = undefined;
      const task = <T>(work: Promise<T>) => ((this.usage.historyEvents += 4), work);
      const df = {
        instanceId: 'model',
        get currentUtcDateTime() {
          return new Date(Date.now());
        },
        getInput: () => given,
        continueAsNew: (next: object) => (input = next),
        createTimer: (at: Date) => task(sleep(at.getTime() - Date.now())),
        callActivity: (name: string, value: LaneInput) => task(this.#activity(name, value)),
        callSubOrchestrator: (_name: string, value: LaneInput) => task(this.#orchestrate(lane, value)),
        Task: {
          all: (tasks: Promise<unknown>[]) => {
            this.usage.mostLanes = Math.max(this.usage.mostLanes, tasks.length);
            return Promise.all(tasks);
          },
        },
      };
      const steps = orchestrator({ df } as unknown as OrchestrationContext);
      let step = steps.next();
      while (!step.done) step = steps.next(await step.value);
      if (input === undefined) return step.value;
    }
  }
}
