// Plays histories one after the other, on a source and an app that it keeps between them.
import { setTimeout as sleep } from 'node:timers/promises';
import { tempFolder } from '../support/cli.js';
import { App } from './app.js';
import type { Check, History } from './history.js';
import { Failure } from './judge.js';
import type { Servers, Source } from './kind.js';
import type { Outcome } from './operator.js';
import { Play } from './play.js';

/** Only there to end a history that hangs. */
const LIMIT_MS = 240_000;

export interface Played {
  history: History;
  harmless: boolean;
  lastExit: Outcome['exit'] | undefined;
  failure?: Failure;
  /** The steps and answers up to the failure, and the app's last words. */
  evidence: string[];
}

export class Lane {
  topology: string | undefined;
  #source: Source | undefined;
  #app: App;

  constructor(
    private readonly servers: Servers,
    private readonly without?: Check,
  ) {
    this.#app = new App(without);
  }

  async play(history: History): Promise<Played> {
    if (this.topology !== history.topology) await this.stop();
    this.#source ??= await this.servers.startSource(history.topology);
    this.topology = history.topology;
    const app = this.#app;
    const databases = this.#source.databasesFor(history.setting);
    const play = new Play(history, databases, app);
    const playing = async () => {
      const { source, target } = await databases.fill();
      await app.open(tempFolder(), source, target);
      await play.toTheEnd();
    };
    let failure = await failureOf(playing());
    const evidence = [...play.trace, ...app.logs];
    const tidy = async () => {
      await databases.cluster.release();
      await (failure ? app.kill() : app.close());
      await databases.drop();
    };
    const derailed =
      failure?.kind === 'hang' || failure?.kind === 'broken' ? failure : await failureOf(tidy());
    failure ??= derailed;
    // What it has left running must not touch the next history.
    if (derailed) await this.stop();
    return { history, harmless: play.harmless, lastExit: play.lastExit, failure, evidence };
  }

  async stop() {
    await this.#app.kill();
    await this.#source?.stop();
    this.#app = new App(this.without);
    this.#source = this.topology = undefined;
  }
}

async function failureOf(work: Promise<void>): Promise<Failure | undefined> {
  const hang = new Failure('hang', `It has not ended after ${LIMIT_MS / 1000} s.`);
  return Promise.race([
    work.then(
      () => undefined,
      (error: Error) =>
        error instanceof Failure ? error : new Failure('broken', error.stack ?? error.message),
    ),
    sleep(LIMIT_MS, hang, { ref: false }),
  ]);
}
