import type { Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import type { Index } from '../database/tuning.js';
import { again, DONE, type Outcome, STOP } from '../migration/outcome.js';
import { isCurrent, type Migration } from '../migration/migration.js';
import type { Session } from '../migration/session.js';
import type { Step, StepContext } from '../migration/step.js';
import { openExaminer } from '../proof/identity.js';
import { mapLimited, sleep } from '../util/async.js';
import { sum } from '../util/numbers.js';
import { isRefusedByTarget, pendingChanges, type Site, undoChange } from './changes.js';
import { type IndexProgress, type IndexWork, indexWorkKey } from './index-progress.js';
import { notice, withdrawNotice } from './notices.js';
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
  const subject = `build ${dataset.id} ${index.name}`;
  if (listed) return;
  if (shortfall === undefined) return withdrawNotice(session, subject);
  const message = `The index ${index.name} on ${index.signature}: ${shortfall}`;
  await notice(session, subject, {
    code: 'index-not-built',
    dataset: fullName(dataset.from),
    message,
  });
}

type Due = (index: Index) => boolean;

const EVERY_INDEX: Due = () => true;

function byOf({ run }: Migration): string {
  return `${run.token} ${run.operationNumber}`;
}

async function workOf({ session, migration }: StepContext, phase: string): Promise<IndexWork | undefined> {
  const work = (await session.store.get<IndexWork>(session.partition, indexWorkKey(phase)))?.value;
  return work?.by === byOf(migration) ? work : undefined;
}

/** Goes by the indexes that the source has now, which need not be those of the plan. */
async function tasksOf(context: StepContext, phase: string, due: Due): Promise<Task[]> {
  const { session } = context;
  const [{ datasets }, examiner, work] = await Promise.all([
    session.plan(),
    openExaminer(session),
    workOf(context, phase),
  ]);
  const suspends = phase === 'indexes' && (await session.job()).indexes === 'suspend';
  const changes = suspends ? await pendingChanges(session, SUSPENSION) : [];
  const tasks = await mapLimited(datasets, 2 * DATASETS_AT_ONCE, async (dataset): Promise<Task> => {
    const suspended = changes.find((change) => change.dataset === dataset.id)?.before ?? [];
    let planned = (await retrying(() => examiner.indexes(dataset))).wanted.filter(due);
    // Building an index would create a target that has been dropped.
    if (planned.length > 0 && (await retrying(() => examiner.identify('target', dataset))) === undefined)
      planned = [];
    // The first phase, and one that has begun, also wait for builds that the target lists and has not ended.
    if (planned.length === 0 || phase === 'indexes' || work) return { dataset, planned, suspended };
    const present = await retrying(async () => (await session.access(dataset)).indexes.list());
    const lacking = planned.some(({ signature }) => !present.some((index) => index.signature === signature));
    return { dataset, planned: lacking ? planned : [], suspended };
  });
  return tasks.filter(({ planned, suspended }) => planned.length + suspended.length > 0);
}

/** Whether `buildIndexes` has anything left to try. */
export async function lacksIndexes(context: StepContext, phase: string): Promise<boolean> {
  const finished = (await workOf(context, phase))?.finished ?? [];
  return (await tasksOf(context, phase, EVERY_INDEX)).some(({ dataset }) => !finished.includes(dataset.id));
}

async function buildAll(context: StepContext, phase: string, tasks: Task[]): Promise<Outcome> {
  const { session, migration, deadline, progressed } = context;
  const { store, partition } = session;
  const key = indexWorkKey(phase);
  const builder = new Builder(session, tasks, new Set((await workOf(context, phase))?.finished));
  const before = builder.finished.size;
  const ended = new AbortController();
  const work = mapLimited(tasks, DATASETS_AT_ONCE, (task) => builder.build(task)).finally(() =>
    ended.abort(),
  );
  // It is awaited below, unless this activity leaves first; the next one then meets the same error.
  work.catch(() => undefined);
  try {
    while (!ended.signal.aborted) {
      await sleep(LOOK_EVERY_MS, ended.signal);
      await store.put(partition, [{ key, value: { ...(await builder.progress()), by: byOf(migration) } }]);
      if (builder.finished.size > before) progressed();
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

/** Builds the source's indexes that are `due`, and answers `DONE` when each is there or has been refused. */
export async function buildIndexes(context: StepContext, phase: string, due = EVERY_INDEX): Promise<Outcome> {
  const tasks = await tasksOf(context, phase, due);
  return tasks.length > 0 ? buildAll(context, phase, tasks) : DONE;
}

/** Shows its phase only when there is something to build. A cutover has built all that it was to. */
function indexStep(name: string, due: Due): Step {
  return {
    name,
    applies: ({ migration }) => Promise.resolve(migration.cutover?.record === undefined),
    async run(context) {
      const { session, migration } = context;
      const tasks = await tasksOf(context, name, due);
      if (tasks.length === 0) return DONE;
      if (migration.phase !== name)
        await session.engine.migrations.updateRun(session.ref, (current) => void (current.phase = name));
      return buildAll(context, name, tasks);
    },
  };
}

/** Every index makes every write dearer, so all but the unique ones wait until the records are in. */
export const indexesStep = indexStep('indexes', ({ when }) => when === 'after-copy');
/** A TTL index would delete records while they are being compared. Any that the source has gained come with them. */
export const expiryStep = indexStep('expiry', EVERY_INDEX);
