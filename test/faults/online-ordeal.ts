// Runs one online schedule: a writer goes on through copy, sync and their faults, and the cutover is judged.
import assert from 'node:assert/strict';
import { testJob } from '../support/app.js';
import { cli, startCli, until, writeJob } from '../support/cli.js';
import { openLiveCassandra } from './live-cassandra.js';
import { openLiveMongo } from './live-mongo.js';
import type { LiveScene } from './live-scene.js';
import { describe, type Fault, type Schedule, Trigger } from './schedule.js';
import { StoredState } from './stored-state.js';

type Cli = ReturnType<typeof startCli>;

/** A throttle and then a kill, in the copy and in the sync. */
export const EVERY_ONLINE_FAULT = (['copy', 'sync'] as const).flatMap((phase): Fault[] => [
  { kind: 'throttle', phase, side: 'target', after: 3, applied: false, lastsMs: 0 },
  { kind: 'kill-in-flight', phase, side: 'target', after: 12, applied: false, lastsMs: 0 },
]);

export class OnlineOrdeal {
  readonly #triggers: Trigger[];
  readonly #state = new StoredState();
  readonly #processes: Cli[] = [];

  constructor(private readonly schedule: Pick<Schedule, 'seed' | 'database' | 'faults'>) {
    this.#triggers = schedule.faults.map((fault) => new Trigger(fault));
  }

  async run(): Promise<void> {
    const { database, seed } = this.schedule;
    const open = database === 'mongo' ? openLiveMongo : openLiveCassandra;
    const scene = await open(seed, () => this.#strike());
    try {
      await this.#cutOver(scene, await this.#runThroughFaults(scene));
      assert.deepEqual(this.#unfired(), [], 'every fault struck');
    } finally {
      for (const { child } of this.#processes) child.kill('SIGKILL');
      await Promise.allSettled([scene.writer.stop()]);
      await scene.close();
      await this.#state.close();
    }
  }

  /** What there is to go on, when it has failed or hangs. */
  evidence(): string[] {
    return [
      `Yet to strike: ${this.#unfired().join('; ') || 'nothing'}`,
      ...this.#state.describe(),
      ...this.#processes.map(({ output }) => `A command said: ${output.stderr.slice(-600)}`),
    ];
  }

  #unfired(phase?: string): string[] {
    return this.#triggers
      .filter(({ fault, strikes }) => strikes === 0 && fault.phase === (phase ?? fault.phase))
      .map(({ fault }) => describe(fault));
  }

  #strike(): boolean {
    const phase = this.#state.phase();
    let throttled = false;
    for (const trigger of this.#triggers) {
      if (!trigger.pull(phase)) continue;
      if (trigger.fault.kind === 'throttle') throttled = true;
      else this.#processes.at(-1)!.child.kill('SIGKILL');
    }
    return throttled;
  }

  /** Gives the command that syncs once no fault is left to come. */
  async #runThroughFaults({ uris, job, writer, leastTurns }: LiveScene): Promise<Cli> {
    const env = { RANGEFERRY_SECRET_SOURCE: uris.source, RANGEFERRY_SECRET_TARGET: uris.target };
    const args = ['run', writeJob(testJob(job)), '--mode', 'online', '--state', this.#state.folder, '--json'];
    for (;;) {
      const running = startCli(args, env);
      const { child, output } = running;
      this.#processes.push(running);
      await until('it is killed, or syncs with no fault to come', () => {
        assert.equal(child.exitCode, null, output.stderr);
        const syncs = /syncing.*lag \d/.test(output.stderr);
        return child.killed || (syncs && this.#unfired('sync').length === 0 && writer.turns > leastTurns);
      });
      if (!child.killed) return running;
      await running.ended;
    }
  }

  async #cutOver(scene: LiveScene, running: Cli): Promise<void> {
    const cutOver = () => cli(['cutover', 'test', '--state', this.#state.folder]);
    const early = await cutOver();
    assert.equal(early.code, 1, early.all);
    assert.match(early.stdout, /NOT safe to switch: writes still arrive/);
    scene.judgeSyncing(running.output.stderr);

    await scene.writer.stop();
    const done = await cutOver();
    assert.equal(done.code, 0, done.all);
    assert.match(done.stdout.trimEnd().split('\n').at(-1)!, /^It is safe to switch/);
    const ran = await running.ended;
    assert.equal(ran.code, 0, ran.all);
    const report = ran.json();
    await scene.judge(report);
    const { id, verification, cutoverAt, totals } = report;
    assert.deepEqual(
      [id, verification.identical, typeof cutoverAt, totals.rejected],
      ['test-1', true, 'string', 0],
    );
  }
}
