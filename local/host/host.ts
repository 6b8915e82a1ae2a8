// Runs an unmodified Azure Functions app, with its Durable orchestrations, in this process's memory.
// The servers and the scheduler are imported on first use: most commands need none of them.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { App, messageOf, toJson, valueOf } from './core.js';
import type { AppFunction, Log, TypedData } from './core.js';
import type { DurableRpc } from './durable-rpc.js';
import type { LoopbackServer } from './loopback.js';
import type { Ending, Episode } from './protocol.js';
import { failureOf, TaskHub } from './task-hub.js';

export type { LogEntry } from './core.js';
export type { Episode, HistoryEvent } from './protocol.js';
export { replayHistory } from './replay.js';
export { NonDeterminismError } from './walk.js';

export interface HostOptions {
  /** Imports the app. Nothing may import it earlier, or its functions are never registered. */
  load: () => Promise<unknown>;
  /** Gets what functions log, and a line at level 'error' for each one that fails. Default: silence. */
  log?: Log;
  /** Delivers an orchestration's activity. Default: `runHere`, once. */
  runActivity?: (name: string, input: unknown, runHere: () => Promise<unknown>) => Promise<unknown>;
  /** Called after every episode. The history is a snapshot, safe to keep. */
  onEpisode?: (episode: Episode) => void;
}

export interface ListenOptions {
  /** 0 takes any free port. */
  port: number;
  apiKey: string;
  /** Whether timer triggers fire on their schedules. Default: true. */
  timers?: boolean;
}

export interface Host {
  /** Resolves with the orchestration's output. Rejects when it fails or is terminated, or the host closes. */
  run(name: string, instanceId: string, input: unknown): Promise<unknown>;
  /** Runs one activity in this process. Rejects with what it threw. */
  invokeActivity(name: string, input: unknown): Promise<unknown>;
  /** Invokes a timer trigger once. Rejects with what it threw. */
  fireTimer(name: string, options?: { isPastDue?: boolean }): Promise<void>;
  /** From now on durable timers fire at once, and their orchestration's clock jumps to their time. */
  skipTimers(): void;
  /** Serves the HTTP triggers under `${url}/api/`. */
  listen(options: ListenOptions): Promise<{ url: string }>;
  /** Takes no more requests and ticks, and waits for those under way. Orchestrations go on. */
  stopTriggers(): Promise<void>;
  /** Starts nothing more, waits for running functions, and leaves nothing that keeps the process alive. */
  close(): Promise<void>;
}

export async function startHost(options: HostOptions): Promise<Host> {
  return new LocalHost(await App.load(options.load, options.log), options);
}

class LocalHost implements Host {
  readonly #hub: TaskHub;
  readonly #running = new Set<Promise<unknown>>();
  readonly #triggered = new Set<Promise<unknown>>();
  readonly #servers: LoopbackServer[] = [];
  #stopSchedules: (() => void) | undefined;
  #stoppedTriggers = false;
  #rpc: Promise<DurableRpc> | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    private readonly app: App,
    private readonly options: HostOptions,
  ) {
    const { runActivity = (_name, _input, runHere) => runHere(), onEpisode } = options;
    this.#hub = new TaskHub({
      app,
      onEpisode,
      onFailure: (name, message) => this.#logFailure(name, message),
      runActivity: (name, input) =>
        this.#track(() => runActivity(name, input, () => this.invokeActivity(name, input))),
    });
  }

  async run(name: string, instanceId: string, input: unknown): Promise<unknown> {
    const ending = await new Promise<Ending>((onEnd) => this.#hub.start(name, instanceId, input, { onEnd }));
    if (ending.status === 'Completed') return ending.value ?? null;
    // The caller may tidy up next, so the activities of a closing host end first.
    await this.#closing;
    throw new Error(failureOf(name, ending));
  }

  async invokeActivity(name: string, input: unknown): Promise<unknown> {
    return valueOf(await this.#invoke(this.app.get('activityTrigger', name), { json: toJson(input) }));
  }

  async fireTimer(name: string, { isPastDue = false } = {}): Promise<void> {
    const timer = { Schedule: { AdjustForDST: true }, ScheduleStatus: null, IsPastDue: isPastDue };
    await this.#trigger(this.app.get('timerTrigger', name), { json: toJson(timer) });
  }

  skipTimers(): void {
    this.#hub.skipTimers();
  }

  listen({ port, apiKey, timers = true }: ListenOptions): Promise<{ url: string }> {
    return this.#track(async () => {
      const { serveHttpTriggers } = await import('./http-triggers.js');
      const functions = this.app.all('httpTrigger');
      const server = await serveHttpTriggers(functions, (fn, data) => this.#trigger(fn, data), {
        port,
        apiKey,
      });
      this.#servers.push(server);
      if (timers) {
        const { scheduleTimerTriggers } = await import('./timer-triggers.js');
        this.#stopSchedules ??= scheduleTimerTriggers(this.app.all('timerTrigger'), (name) =>
          this.fireTimer(name),
        );
      }
      return { url: server.url };
    });
  }

  async stopTriggers(): Promise<void> {
    this.#stoppedTriggers = true;
    this.#stopSchedules?.();
    await Promise.allSettled(this.#triggered);
    await nextTurn();
    await Promise.allSettled(this.#servers.splice(0).map((server) => server.close()));
  }

  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  async #shutDown(): Promise<void> {
    this.#hub.close();
    while (this.#running.size > 0) await Promise.allSettled(this.#running);
    this.#stopSchedules?.();
    // Lets the last HTTP answers reach their sockets.
    await nextTurn();
    await Promise.allSettled([
      ...this.#servers.map((server) => server.close()),
      this.#rpc?.then((rpc) => rpc.close()),
    ]);
  }

  async #trigger(fn: AppFunction, data: TypedData): Promise<TypedData> {
    if (this.#stoppedTriggers) throw new Error('The host is stopping.');
    const triggered = this.#track(() =>
      this.#invoke(fn, data).catch((error: unknown) => {
        this.#logFailure(fn.name, `Function '${fn.name}' failed: ${messageOf(error)}`);
        throw error;
      }),
    );
    this.#triggered.add(triggered);
    return triggered.finally(() => this.#triggered.delete(triggered));
  }

  #invoke(fn: AppFunction, data: TypedData): Promise<TypedData> {
    return this.#track(async () => {
      const extraInputs = [];
      for (const { name, type } of Object.values(fn.bindings)) {
        if (type !== 'durableClient') continue;
        this.#rpc ??= import('./durable-rpc.js').then(({ serveDurableRpc }) => serveDurableRpc(this.#hub));
        extraInputs.push({ name, data: (await this.#rpc).binding });
      }
      return this.app.invoke(fn, data, extraInputs);
    });
  }

  /** Runs work that `close` has to wait for. */
  async #track<T>(work: () => Promise<T>): Promise<T> {
    if (this.#closing) throw new Error('The host is closed.');
    const running = work();
    this.#running.add(running);
    try {
      return await running;
    } finally {
      this.#running.delete(running);
    }
  }

  #logFailure(functionName: string, message: string): void {
    this.options.log?.({ level: 'error', functionName, message });
  }
}
