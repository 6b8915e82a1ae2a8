// The app, in a process that serves one history after another until it is killed.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import type { Report } from '../../shared/migration/report.js';
import type { Operations } from '../../shared/operations.js';
import type { Check } from './history.js';

const KEPT_LOG_LINES = 12;

export interface Answer {
  report: Report;
  /** What the command line would exit with, if the migration has ended. */
  exit: number;
}

/** The app is held before this call of this activity and any beside it, unless that comes after `until`. */
export interface Gate {
  activity: string;
  /** Only calls for a pass with this in its name count. */
  pass?: string;
  call: number;
  until?: number;
}

interface Message {
  id?: number;
  result?: unknown;
  error?: { name: string; message: string };
  log?: string;
  held?: true;
}

/** What the app threw. */
export class AppError extends Error {}

export class App {
  /** It waits at the gate. */
  held = false;
  logs: string[] = [];
  #child: ChildProcess | undefined;
  #place: string[] = [];
  #calls = 0;
  readonly #waiting = new Map<number, (message: Message | Error) => void>();

  constructor(private readonly without?: Check) {}

  /** Starts the process, if there is none. */
  async open(folder: string, source: string, target: string) {
    this.#place = [folder, source, target];
    this.logs = [];
    if (!this.#child) await this.#start();
    await this.#call('open', ...this.#place);
  }

  async close() {
    await this.#call('close');
  }

  async kill() {
    const child = this.#child;
    if (!child) return;
    const ended = once(child, 'exit');
    child.kill('SIGKILL');
    await ended;
  }

  /** A new process finds the state as a kill has left it. */
  async killAndRestart() {
    await this.kill();
    await this.#start();
    await this.#call('open', ...this.#place);
  }

  operate(name: keyof Operations, ...args: unknown[]) {
    return this.#call('operate', name, ...args) as Promise<Answer>;
  }

  async holdAt(gate: Gate) {
    await this.#call('holdAt', gate);
  }

  async letGo() {
    await this.#call('letGo');
    this.held = false;
  }

  async idle() {
    await this.#call('idle');
  }

  #start() {
    // `npm test` and `npm run soak` build first and say so; a test that is run by itself takes the source.
    const built = Boolean(process.env.RANGEFERRY_TEST_BUILT);
    const root = new URL(built ? '../../dist/' : '../../', import.meta.url);
    const child = fork(new URL('app-process.js', import.meta.url), [root.href, this.without ?? ''], {
      execArgv: built ? [] : ['--import', import.meta.resolve('tsx')],
    });
    child.on('message', (message: Message) => {
      if (message.held) this.held = true;
      if (message.log?.includes('"range.done"') === false)
        this.logs = [...this.logs, message.log].slice(-KEPT_LOG_LINES);
      if (message.id !== undefined) this.#waiting.get(message.id)?.(message);
    });
    child.on('exit', (code, signal) => {
      this.#child = undefined;
      this.held = false;
      for (const settle of this.#waiting.values()) settle(new Error(`The app ended with ${signal ?? code}.`));
    });
    this.#child = child;
    return this.#replyTo(0);
  }

  async #call(method: string, ...args: unknown[]) {
    if (!this.#child) throw new Error('The app has ended.');
    const id = ++this.#calls;
    // If it cannot be sent, the process has ended, which fails the call.
    this.#child.send({ id, method, args }, () => undefined);
    return this.#replyTo(id);
  }

  async #replyTo(id: number) {
    const reply = await new Promise<Message | Error>((resolve) => this.#waiting.set(id, resolve));
    this.#waiting.delete(id);
    if (reply instanceof Error) throw reply;
    if (reply.error) throw Object.assign(new AppError(), reply.error);
    return reply.result;
  }
}
