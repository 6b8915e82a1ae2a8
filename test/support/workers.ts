import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import type { AzureStoreOptions } from '../../shared/store/azure-store.js';

/** All that the processes have in common. */
export interface WorkerSettings {
  store: AzureStoreOptions;
  vault: { url: string; ca: string };
  timeBoxMs?: number;
}

export interface Request {
  id: number;
  /** Without one, the worker only reports its storage calls. */
  activity?: { name: string; input: unknown };
}

export type Reply = { log: string } | { id: number; storageCalls: number; result?: unknown; error?: string };

class WorkerDied extends Error {}

async function startWorker(settings: WorkerSettings, onLog: (line: string) => void) {
  const child = fork(
    fileURLToPath(new URL('worker-process.ts', import.meta.url)),
    [JSON.stringify(settings)],
    {
      execArgv: ['--import', import.meta.resolve('tsx')],
    },
  );
  const waiting = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  const exited = once(child, 'exit').then(() => {
    worker.alive = false;
    for (const { reject } of waiting.values()) reject(new WorkerDied('The worker has died.'));
  });
  let sent = 0;
  const ask = (activity?: Request['activity']) =>
    new Promise<unknown>((resolve, reject) => {
      waiting.set(++sent, { resolve, reject });
      // A failure to send means that it has died, which `exited` reports.
      child.send({ id: sent, activity } satisfies Request, () => undefined);
    });
  const worker = {
    alive: true,
    /** Names of the activities that it has been given. */
    given: [] as string[],
    /** As of its last reply. */
    storageCalls: 0,
    busy: () => waiting.size,
    ask,
    kill() {
      worker.alive = false;
      child.kill('SIGKILL');
      return exited;
    },
  };
  await Promise.race([once(child, 'message'), exited]);
  if (!worker.alive) throw new Error('A worker did not start.');
  child.on('message', (reply: Reply) => {
    if ('log' in reply) return onLog(reply.log);
    worker.storageCalls = reply.storageCalls;
    if (reply.error === undefined) waiting.get(reply.id)?.resolve(reply.result);
    else waiting.get(reply.id)?.reject(new Error(reply.error));
    waiting.delete(reply.id);
  });
  return worker;
}

/** Processes that run activities as Azure's instances do, sharing no memory. Give `runActivity` to the host. */
export async function startWorkers(
  count: number,
  settings: WorkerSettings,
  onLog = (line: string): unknown => line,
) {
  const workers = await Promise.all(Array.from({ length: count }, () => startWorker(settings, onLog)));
  const alive = () => workers.filter((worker) => worker.alive);

  /** Goes to the least busy worker. As on Azure, it is delivered again when that one dies. */
  async function runActivity(name: string, input: unknown): Promise<unknown> {
    const [worker] = alive().sort((a, b) => a.busy() - b.busy() || a.given.length - b.given.length);
    if (!worker) throw new Error('No worker is left.');
    worker.given.push(name);
    try {
      return await worker.ask({ name, input });
    } catch (error) {
      if (error instanceof WorkerDied) return runActivity(name, input);
      throw error;
    }
  }

  return {
    workers,
    runActivity,
    /** Calls to Table and Blob storage by all workers so far. */
    async storageCalls() {
      await Promise.allSettled(alive().map((worker) => worker.ask()));
      return workers.reduce((sum, worker) => sum + worker.storageCalls, 0);
    },
    stop: () => Promise.all(workers.map((worker) => worker.kill())),
  };
}
