import type { Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import type { Index } from '../database/tuning.js';
import { again, DONE, type Outcome, STOP } from '../migration/outcome.js';
import { isCurrent } from '../migration/migration.js';
import type { Session } from '../migration/session.js';
import type { Step, StepContext } from '../migration/step.js';
import { mapLimited, sleep } from '../util/async.js';
import { sum } from '../util/numbers.js';
import { isRefusedByTarget, pendingChanges, type Site, undoChange } from './changes.js';
import { type IndexProgress, type IndexWork, indexWorkKey } from './index-progress.js';
import { notice } from './notices.js';
import { SUSPENSION } from './suspension.js';

const DATASETS_AT_ONCE = 4;
const LOOK_EVERY_MS = 1000;
const WAIT_FOR_BUILD_MS = 3000;

/** One dataset's part of the phase. */
interface Task {
  dataset: Dataset;
  planned: Index[];
  /** The target's own, which were dropped for the copy. */
  suspended: Index[];
}

/** One activity's work on the tasks of a phase. A build that outlasts it goes on in the server. */
class Builder {
  readonly #building = new Map<Site, IndexProgress['building'][number]>();
  readonly #done = new Map<Task, number>();
  /** A build is under way that this activity does not wait for. */
  waiting = false;
  over = false;

  constructor(
    private readonly session: Session,
    private readonly tasks: Task[],
    readonly finished: Set<number>,
  ) {}

  async build(task: Task): Promise<void> {
    const { session } = this;
    const { dataset, planned, suspended } = task;
    if (this.over || this.finished.has(dataset.id)) return;
    const site = { session, dataset, access: await session.access(dataset) };
    const show = (index: string): unknown =>
      this.#building.set(site, { dataset: fullName(dataset.to), index });
    // Cosmos DB builds in the background, and MongoDB goes on when a request has timed out.
    const underWay = async (): Promise<boolean> => {
      const busy = (await retrying(() => site.access.indexes.progress())) !== undefined;
      this.waiting ||= busy;
      return busy;
    };
    show((suspended[0] ?? planned[0])?.name ?? '');
    try {
      if (await underWay()) return;
      if (suspended.length > 0) {
        show(suspended.map(({ name }) => name).join(', '));
        // What the target refuses stays stored: the end of the run tries again, and reports it.
        await undoChange(site, SUSPENSION).catch((error: unknown) => {
          if (!isRefusedByTarget(error)) throw error;
        });
      }
      const present = await retrying(() => site.access.indexes.list());
      for (const [position, index] of planned.entries()) {
        if (this.over) return;
        this.#done.set(task, suspended.length + position);
        show(index.name);
        await buildOne(site, index, present);
      }
      if (await underWay()) return;
    } catch (error) {
      if (isRefusedByTarget(error) || !(await underWay().catch(() => false))) throw error;
      return;
    }
    this.finished.add(dataset.id);
    this.#building.delete(site);
  }

  async progress(): Promise<IndexWork> {
    const size = ({ planned, suspended }: Task): number => planned.length + suspended.length;
    const building = await mapLimited(
      [...this.#building].slice(0, 20),
      DATASETS_AT_ONCE,
      async ([{ access }, shown]) => {
        const share = await access.indexes.progress().catch(() => undefined);
        return { ...shown, percent: share === undefined ? undefined : Math.floor(share * 100) };
      },
    );
    return {
      done: sum(this.tasks, (task) =>
        this.finished.has(task.dataset.id) ? size(task) : (this.#done.get(task) ?? 0),
      ),
      of: sum(this.tasks, size),
      building,
      finished: [...this.finished],
    };
  }
}

/** An index that the target refuses costs speed and no data, so the run goes on and the report lists it. */
async function buildOne({ session, dataset, access }: Site, index: Index, present: Index[]): Promise<void> {
  // A server lists an index from the start of its build, and building the same one again waits for the end.
  const listed = present.find(({ signature }) => signature === index.signature);
  const shortfall = await retrying(() => access.indexes.build(listed ?? index)).catch((error: unknown) => {
    if (!isRefusedByTarget(error)) throw error;
    return `it is not built. ${error.message}`;
  });
  if (shortfall === undefined || listed) return;
  const message = `The index ${index.name} on ${index.signature}: ${shortfall}`;
  await notice(session, `build ${dataset.id} ${index.name}`, {
    code: 'index-not-built',
    dataset: fullName(dataset.from),
    message,
  });
}

async function tasksOf(session: Session, when: Index['when']): Promise<Task[]> {
  const { datasets } = await session.plan();
  const suspends = when === 'after-copy' && (await session.job()).indexes === 'suspend';
  const changes = suspends ? await pendingChanges(session, SUSPENSION) : [];
  return datasets
    .map((dataset) => ({
      dataset,
      planned: dataset.indexes?.filter((index) => index.when === when) ?? [],
      suspended: changes.find((change) => change.dataset === dataset.id)?.before ?? [],
    }))
    .filter(({ planned, suspended }) => planned.length + suspended.length > 0);
}

async function buildAll(
  { session, deadline }: StepContext,
  phase: string,
  when: Index['when'],
): Promise<Outcome> {
  const { store, partition } = session;
  const key = indexWorkKey(phase);
  const tasks = await tasksOf(session, when);
  const builder = new Builder(
    session,
    tasks,
    new Set((await store.get<IndexWork>(partition, key))?.value.finished),
  );
  const ended = new AbortController();
  const work = mapLimited(tasks, DATASETS_AT_ONCE, (task) => builder.build(task)).finally(() =>
    ended.abort(),
  );
  // It is awaited below, unless this activity leaves first; the next one then meets the same error.
  work.catch(() => undefined);
  try {
    while (!ended.signal.aborted) {
      await sleep(LOOK_EVERY_MS, ended.signal);
      await store.put(partition, [{ key, value: await builder.progress() }]);
      if (ended.signal.aborted) break;
      if (!isCurrent(await session.crew.head(), session.ref)) return STOP;
      if (Date.now() > deadline) return again();
    }
    await work;
  } finally {
    builder.over = true;
  }
  return builder.waiting ? again(WAIT_FOR_BUILD_MS) : DONE;
}

function indexStep(name: string, when: Index['when']): Step {
  return {
    name,
    phase: name,
    applies: async ({ session }) => (await tasksOf(session, when)).length > 0,
    run: (context) => buildAll(context, name, when),
  };
}

/** Every index makes every write dearer, so all but the unique ones wait until the records are in. */
export const indexesStep = indexStep('indexes', 'after-copy');
/** A TTL index would delete records while they are being compared. */
export const expiryStep = indexStep('expiry', 'after-verification');
