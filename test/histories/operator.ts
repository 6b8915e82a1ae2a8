// Does with the app what the command line would, and waits for each answer.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Report } from '../../shared/migration/report.js';
import { type App, AppError } from './app.js';
import type { Cluster } from './kind.js';

const POLL_MS = 100;
/** An app that waits for a held member is right to, so the member is let go in the end. */
const PATIENCE_MS = 6000;
export const JOB = 'history';

export interface Outcome {
  /** `syncing` is how the run of an online job answers, which does not end. */
  exit: number | 'syncing';
  report?: Report;
  /** What the app threw. */
  error?: string;
}

export interface Command {
  ask(): Promise<unknown>;
  /** For an answer that leaves the migration running. */
  exitWhileActive?(report: Report): Outcome['exit'] | undefined;
}

export const isCutover = (what: string) => what === 'cutover' || what === 'cutover --force';

export const isActive = ({ state, interrupted }: Report) =>
  !interrupted && !['completed', 'failed', 'cancelled', 'paused'].includes(state);

/** A source that is followed by passes is not verified before the cutover. */
const awaitsCutover = ({ state, phase, verification, sync }: Report) =>
  state === 'syncing' && phase === 'sync' && (verification?.complete || sync?.passes !== undefined);

export class Operator {
  constructor(
    private readonly app: App,
    private readonly cluster: Cluster,
    private readonly job: Record<string, unknown>,
  ) {}

  readonly run: Command = {
    ask: () => this.app.operate('start', this.job),
    exitWhileActive: (report) =>
      this.job.mode === 'online' && awaitsCutover(report) ? 'syncing' : undefined,
  };

  readonly verify: Command = { ask: () => this.app.operate('verify', this.job) };

  cutover(options: object): Command {
    return {
      ask: () => this.app.operate('cutover', JOB, options),
      exitWhileActive: ({ sync }) => (sync?.cutover === 'refused' ? 1 : undefined),
    };
  }

  repair(options: object): Command {
    return { ask: () => this.app.operate('perform', JOB, 'repair', { force: true, ...options }) };
  }

  /** Answers once every change so far has been applied. */
  resume(options: object = {}): Command {
    const now = Date.now();
    return {
      ask: () => this.app.operate('resume', JOB, options),
      exitWhileActive: (report) =>
        awaitsCutover(report) && Date.parse(report.sync!.syncedTo) > now ? 'syncing' : undefined,
    };
  }

  async report() {
    return (await this.app.operate('report', JOB)).report;
  }

  /** Gives an outcome only if the request is turned down. */
  async ask(command: Command): Promise<Outcome | undefined> {
    return command.ask().then(() => undefined, outcomeOfError);
  }

  async perform(command: Command): Promise<Outcome> {
    return (await this.ask(command)) ?? this.answerTo(command);
  }

  async answerTo(command: Command): Promise<Outcome> {
    await this.untilHeldOrAnswered(command);
    const { report, exit } = await this.app.operate('report', JOB);
    if (isActive(report)) return { report, exit: command.exitWhileActive?.(report) ?? exit };
    await this.app.idle();
    return { report, exit };
  }

  untilHeldOrAnswered({ exitWhileActive }: Command) {
    return this.#patiently(async () => {
      while (!this.app.held) {
        const report = await this.report();
        if (!isActive(report) || exitWhileActive?.(report) !== undefined) return;
        await sleep(POLL_MS);
      }
    });
  }

  rehearse(): Promise<Outcome> {
    return this.#patiently(() => this.app.operate('cutover', JOB, { check: true })).catch(outcomeOfError);
  }

  async pause() {
    // It is refused if the migration has just ended.
    await this.ask({ ask: () => this.app.operate('pause', JOB) });
    await this.#patiently(() => this.app.idle());
  }

  async #patiently<T>(wait: () => Promise<T>): Promise<T> {
    const waiting = wait();
    if (this.cluster.mayReadStale) {
      const lasts = await Promise.race([waiting.then(() => false), sleep(PATIENCE_MS, true, { ref: false })]);
      if (lasts) await this.cluster.release();
    }
    return waiting;
  }
}

function outcomeOfError(error: unknown): Outcome {
  if (!(error instanceof AppError)) throw error;
  return { exit: error.name === 'Refusal' ? 2 : 1, error: error.message };
}
