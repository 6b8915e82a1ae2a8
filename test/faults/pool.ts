import { type ChildProcess, fork } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Schedule } from './schedule.js';

/** Only there to end a schedule that hangs. */
const LIMIT_MS = 180_000;
/** For a worker to say where it hangs, or to start. */
const ANSWER_MS = 60_000;

export interface Order {
  schedule: Schedule;
  limitMs: number;
}

export interface Result {
  schedule: Schedule;
  failure?: string;
  seconds: number;
}

export interface PoolOptions {
  /** The folder of the project whose code is run. Default: this one. */
  project?: string;
  /** Once it is aborted, no other schedule begins, and those under way are dropped. */
  signal?: AbortSignal;
}

/** Starting a Cassandra of its own, and restarting it, takes minutes by itself. */
function limitOf({ database, faults }: Schedule): number {
  return database === 'cassandra' && faults.some(({ kind }) => kind === 'restart') ? 3 * LIMIT_MS : LIMIT_MS;
}

function answerOf(worker: ChildProcess, limitMs: number): Promise<{ failure?: string }> {
  return new Promise((resolve) => {
    const answer = (result: { failure?: string }) => {
      clearTimeout(limit);
      worker.off('message', answer).off('exit', died);
      resolve(result);
    };
    const died = (code: number | null) => answer({ failure: `Its process ended with ${code}.` });
    const limit = setTimeout(() => {
      answer({ failure: 'Its process does not answer.' });
      worker.kill('SIGKILL');
    }, limitMs + ANSWER_MS);
    worker.on('message', answer).on('exit', died);
  });
}

/** A process holds one app at a time, and a schedule mostly waits, so `width` processes share the schedules. */
export async function runSchedules(
  schedules: Schedule[],
  width: number,
  onResult: (result: Result) => void,
  { project = fileURLToPath(new URL('../..', import.meta.url)), signal }: PoolOptions = {},
) {
  const queue = [...schedules];
  const work = async () => {
    let worker: ChildProcess | undefined;
    signal?.addEventListener('abort', () => worker?.connected && worker.disconnect());
    for (let schedule = queue.shift(); schedule && !signal?.aborted; schedule = queue.shift()) {
      let failure: string | undefined;
      if (!worker) {
        worker = fork(join(project, 'test/faults/worker.ts'), {
          execArgv: ['--import', import.meta.resolve('tsx')],
        });
        ({ failure } = await answerOf(worker, LIMIT_MS));
      }
      const began = Date.now();
      if (failure === undefined) {
        const limitMs = limitOf(schedule);
        worker.send({ schedule, limitMs } satisfies Order);
        ({ failure } = await answerOf(worker, limitMs));
      }
      if (signal?.aborted) return;
      onResult({ schedule, failure, seconds: (Date.now() - began) / 1000 });
      if (failure === undefined) continue;
      // What a failed schedule has left running must not touch the next.
      if (worker.connected) worker.disconnect();
      worker = undefined;
    }
    if (worker?.connected) worker.disconnect();
  };
  await Promise.all(Array.from({ length: width }, work));
}
