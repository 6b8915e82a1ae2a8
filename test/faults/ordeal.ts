// Runs one schedule: repeats the migration through its faults until it has ended, and judges the result.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { LaneInput } from '../../shared/migration/outcome.js';
import { openApp, type TestApp, type TestJob, testJob } from '../support/app.js';
import { startCli, until, writeJob } from '../support/cli.js';
import { openCassandraScene } from './cassandra-scene.js';
import { FaultyStore } from './faulty-store.js';
import { openMongoScene } from './mongo-scene.js';
import { Observer } from './observer.js';
import type { Request, Scene } from './scene.js';
import { describe, type Fault, needsCli, type Schedule, Trigger } from './schedule.js';
import { StoredState } from './stored-state.js';

const MOST_RUNS = 8;
/** Stretches the copy over a few checkpoints, at no cost in CPU. */
const RECORDS_PER_SECOND = { mongo: 110, cassandra: 70 };
/** Longer than the grace that a lane has once it has seen that it was replaced. */
const QUIET_MS = 3500;
const SPRUNG = 'The trap has sprung.';

type Cli = ReturnType<typeof startCli>;

export class Ordeal {
  /** How each run ended, and what it logged. */
  readonly #story: string[] = [];
  readonly #triggers: Trigger[];
  readonly #state = new StoredState();
  readonly #faulty: FaultyStore;
  readonly #scansCut = new Set<string>();
  /** What faults have set going, with its name. */
  readonly #underWay = new Map<Promise<unknown>, string>();
  readonly #processes: Cli[] = [];
  #scene!: Scene;
  #job!: TestJob;
  #frozen: Cli | undefined;
  #frozenRun = 0;
  #lastWriteAt = 0;
  /** Of the latest run in this process. */
  #logs: string[] = [];

  /** `onBreach` is told at once, as a migration that has broken a rule may never end. */
  constructor(
    private readonly schedule: Schedule,
    private readonly onBreach: (error: Error) => void,
  ) {
    this.#triggers = schedule.faults.map((fault) => new Trigger(fault));
    this.#faulty = new FaultyStore(this.#state.store, this.#triggers, () => this.#state.phase());
  }

  async run(): Promise<void> {
    const { database } = this.schedule;
    const open = database === 'mongo' ? openMongoScene : openCassandraScene;
    this.#scene = await open(this.schedule, (request) => this.#strike(request));
    this.#job = { datasets: this.#scene.datasets, maxRecordsPerSecond: RECORDS_PER_SECOND[database] };
    const observer = new Observer(this.#state, this.#scene);
    observer.watch().catch(this.onBreach);
    try {
      for (let runs = 0; this.#state.head()?.state !== 'completed'; runs++) {
        assert.ok(runs < MOST_RUNS, `The migration has not ended after ${MOST_RUNS} runs.`);
        const next = this.#triggers.find(({ fault, strikes }) => needsCli(fault.kind) && strikes === 0);
        await (next || this.schedule.onlyCli ? this.#runCli(next) : this.#runHere());
        await this.#checkRun();
      }
      this.#wake();
      await Promise.all([...this.#underWay.keys(), ...this.#processes.map(({ ended }) => ended)]);
      await observer.conclude();
      await this.#judge();
      this.#story.push('It has passed, and is being cleared away.');
    } catch (error) {
      // Clearing away may hang, which must not hide this.
      this.#story.push(`It has failed, and is being cleared away: ${String(error).slice(0, 300)}`);
      throw error;
    } finally {
      for (const { child } of this.#processes) child.kill('SIGKILL');
      await Promise.allSettled([...this.#underWay.keys(), observer.stop()]);
      await this.#scene.close();
      await this.#state.close();
    }
  }

  /** What there is to go on, when it has failed or hangs. */
  evidence(): string[] {
    const said = this.#processes.at(-1)?.output.stderr.slice(-600);
    return [
      `Yet to strike: ${this.#unfired().join('; ') || 'nothing'}`,
      `Waiting for: ${[...this.#underWay.values()].join('; ') || 'no fault'}`,
      ...this.#state.describe(),
      ...this.#story,
      ...(said ? [`The last command said: ${said}`] : []),
      ...this.#logs.slice(-20),
    ];
  }

  #unfired(): string[] {
    return this.#triggers.filter(({ strikes }) => strikes === 0).map(({ fault }) => describe(fault));
  }

  /** A failure is left unhandled, which ends the process and fails the schedule at once. */
  #track(what: string, work: Promise<unknown>): void {
    this.#underWay.set(work, what);
    void work.then(() => this.#underWay.delete(work));
  }

  #strike(request: Request): Fault | undefined {
    const phase = this.#state.phase();
    if (request.writes) this.#lastWriteAt = Date.now();
    if (request.writes && this.#frozen && this.#state.head()!.run.number > this.#frozenRun) this.#wake();
    const fitting = this.#triggers.filter((trigger) => this.#fits(trigger, request));
    // Those that have yet to strike go first, or a storm could hide their whole phase from them.
    for (const trigger of fitting.sort((a, b) => a.strikes - b.strikes)) {
      const { fault } = trigger;
      const actedOut = !['outage', 'restart', 'kill-in-flight'].includes(fault.kind);
      if (!trigger.pull(phase, actedOut ? fault.lastsMs : 0)) continue;
      if (fault.kind === 'early-end') this.#scansCut.add(request.scan!);
      if (actedOut) return fault;
      this.#track(describe(fault), this.#disrupt(fault));
    }
    return undefined;
  }

  #fits({ fault: { kind, side, phase }, strikes }: Trigger, request: Request): boolean {
    if (kind === 'restart' || kind === 'kill-in-flight') return request.side === 'target';
    if (request.side !== side) return false;
    if (kind === 'early-end') return request.scan !== undefined && !this.#scansCut.has(request.scan);
    if (kind === 'partition-down') return request.inWeakPartition;
    if (kind === 'counted-twice') return request.increments === true;
    // A slow increment could outlive its process, and arrive after the counters were settled.
    if (kind === 'slow-write') return request.writes && !request.increments;
    // In the copy it begins at a write, and only a throttle goes on to strike reads as well.
    const onlyWrites = side === 'target' && phase === 'copy' && (kind !== 'throttle' || strikes === 0);
    return ['cut', 'timeout', 'throttle', 'outage'].includes(kind) && (request.writes || !onlyWrites);
  }

  async #disrupt({ kind, side, lastsMs }: Fault): Promise<void> {
    if (kind === 'kill-in-flight') return void this.#processes.at(-1)!.child.kill('SIGKILL');
    if (kind === 'restart') return this.#scene.restart(side);
    await this.#scene.down(side);
    await sleep(lastsMs);
    await this.#scene.up(side);
  }

  #wake(): void {
    this.#frozen?.child.kill('SIGCONT');
    this.#frozen = undefined;
  }

  async #runCli(next: Trigger | undefined): Promise<void> {
    const { source, target } = this.#scene.uris;
    const env = { RANGEFERRY_SECRET_SOURCE: source, RANGEFERRY_SECRET_TARGET: target };
    const trapped = next && next.fault.kind !== 'kill-in-flight';
    const args = ['run', writeJob(testJob(this.#job)), '--state', this.#state.folder, '--json'];
    const cli = startCli(args, { ...env, ...(trapped && trapFor(next.fault, this.#state.folder)) });
    this.#processes.push(cli);
    await until(
      'the command has ended or is frozen',
      () =>
        cli.child.exitCode !== null || cli.child.signalCode !== null || cli.output.stderr.includes(SPRUNG),
      600_000,
    );
    if (next?.fault.kind === 'freeze' && cli.output.stderr.includes(SPRUNG)) {
      next.strikes++;
      [this.#frozen, this.#frozenRun] = [cli, this.#state.head()!.run.number];
      // An increment that arrives after the counters were settled is beyond any guarantee.
      this.#faulty.beforeSettling = async () => {
        this.#wake();
        this.#lastWriteAt = Date.now();
        await until('the woken process writes no more', () => Date.now() - this.#lastWriteAt > QUIET_MS);
      };
      return void this.#story.push('A command was frozen.');
    }
    const { code, stderr } = await cli.ended;
    if (trapped && stderr.includes(SPRUNG)) next.strikes++;
    this.#story.push(`A command ended with ${code ?? cli.child.signalCode}: ${stderr.slice(-600)}`);
    if (code !== null && this.#state.head()?.state === 'completed')
      assert.equal(code, 3, 'the exit code for rejects');
  }

  async #runHere(): Promise<void> {
    let app: TestApp | undefined;
    const deliveries = new Map<LaneInput, string>();
    // A platform that hears nothing of an activity delivers it again, while the first delivery is still alive.
    this.#faulty.onStall = () => {
      for (const [input, name] of deliveries)
        this.#track('a stalled lane to be overtaken', this.#redeliver(app!, name, input));
    };
    const runActivity = (name: string, input: unknown, runHere: () => Promise<unknown>) => {
      const lane = input as LaneInput;
      if (lane.pass) deliveries.set(lane, name);
      return runHere().finally(() => deliveries.delete(lane));
    };
    try {
      app = await openApp(this.#scene.uris, {
        store: this.#faulty,
        timeBoxMs: this.schedule.timeBoxMs,
        host: { runActivity },
      });
      this.#logs = app.logs;
      await app.operations.start(testJob(this.#job));
      await app.app.idle();
      await Promise.all(this.#underWay.keys());
      this.#story.push(...app.logs.filter((line) => /failed|ended/.test(line)).slice(-8));
    } finally {
      // Only a failing store can keep it from closing, which is then the end of this run and no more.
      await app?.close().catch((error: unknown) => this.#story.push(String(error)));
    }
    assert.equal(
      await Promise.race([app.app.engine.memory.acquire(2 ** 40), sleep(20_000, 'held', { ref: false })]),
      undefined,
      'all memory was given back',
    );
  }

  /** In the current round: a lane that has been called in takes no range, and the stalled one keeps others from being dealt. */
  async #redeliver({ app }: TestApp, name: string, input: LaneInput): Promise<void> {
    const host = await app.functions();
    do
      await host
        .invokeActivity(name, { ...input, round: this.#state.head()!.run.round })
        .catch(() => undefined);
    while (this.#faulty.stalled && (await sleep(100, true)));
  }

  /** Nobody has to watch a migration: past its assessment, only the death of its process ends a run early. */
  async #checkRun(): Promise<void> {
    const { state, phase, error } = this.#state.head()!;
    if (state !== 'failed') return;
    assert.equal(phase, 'assess', `The run failed: ${error?.message}`);
    await sleep(1000);
  }

  async #judge(): Promise<void> {
    const unfired = this.#unfired();
    await this.#scene.judge();
    const { records, rejects } = this.#scene;
    const app = await openApp(this.#scene.uris, { store: this.#state.store });
    try {
      const { id, totals, verification } = await app.operations.report('test');
      const listed = (items: { dataset: string; key: string }[]) =>
        items.map(({ dataset, key }) => `${dataset} ${key.replace(/,"region":.*}/, '}')}`).sort();
      assert.equal(id, 'test-1', 'every run resumed the same migration');
      assert.deepEqual(listed(await app.rejects()), rejects.toSorted(), 'the list of rejects');
      assert.deepEqual(
        { read: totals.read, landed: totals.written + totals.alreadyPresent, rejected: totals.rejected },
        { read: records, landed: records - rejects.length, rejected: rejects.length },
      );
      const agreeing = {
        complete: true,
        compared: records,
        missing: rejects.length,
        different: 0,
        extra: 0,
        schema: [],
      };
      const { items } = await app.operations.differences('test', { limit: 1000 });
      this.#story.push(...items.filter(({ kind }) => kind !== 'missing').map((item) => JSON.stringify(item)));
      assert.deepEqual(verification, { ...verification, ...agreeing });
      assert.deepEqual(listed(items), rejects.toSorted(), 'the list of differences');
    } finally {
      await app.close();
    }
    assert.deepEqual(unfired, [], 'every fault struck');
  }
}

function trapFor({ kind, ...fault }: Fault, folder: string): Record<string, string> {
  const built = process.env.RANGEFERRY_TEST_BUILT;
  const module = new URL(
    built ? '../../dist/shared/store/sqlite-store.js' : '../../shared/store/sqlite-store.ts',
    import.meta.url,
  );
  const loaders = [...(built ? [] : [import.meta.resolve('tsx')]), new URL('trap.js', import.meta.url)];
  const signal = kind === 'freeze' ? 'SIGSTOP' : 'SIGKILL';
  // A frozen lane is to wake with its checkpoint still unsent.
  const applied = fault.applied && kind === 'kill';
  return {
    NODE_OPTIONS: loaders.map((loader) => `--import=${loader}`).join(' '),
    RANGEFERRY_TEST_TRAP: JSON.stringify({ ...fault, applied, signal, module, folder }),
  };
}
