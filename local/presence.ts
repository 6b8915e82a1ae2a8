import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Store } from '../shared/store/store.js';
import { sleep } from '../shared/util/async.js';

const HOSTS = 'hosts';
const BEAT_MS = 250;
const DEAD_AFTER_MS = 6000;

interface Beat {
  machine: string;
  pid: number;
  at: number;
}

function isGone({ machine, pid }: Beat): boolean {
  if (machine !== hostname()) return false;
  try {
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}

/** Lets the processes that share a state folder tell which of them are alive. */
export class Presence {
  readonly id = randomBytes(6).toString('hex');
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly store: Store) {}

  async announce(): Promise<void> {
    const beat = (): Promise<void> => {
      const value: Beat = { machine: hostname(), pid: process.pid, at: Date.now() };
      return this.store.put(HOSTS, [{ key: this.id, value }]);
    };
    // A beat that is missed is made up by the next.
    this.#timer ??= setInterval(() => void beat().catch(() => undefined), BEAT_MS).unref();
    await beat();
  }

  /** A process id may have been reused, so only a new beat counts as life. */
  async isAlive(id: string): Promise<boolean> {
    const asked = Date.now();
    let first: number | undefined;
    for (;;) {
      const beat = (await this.store.get<Beat>(HOSTS, id))?.value;
      if (!beat || isGone(beat)) return false;
      if (beat.at !== (first ??= beat.at)) return true;
      if (Date.now() - Math.min(beat.at, asked) > DEAD_AFTER_MS && Date.now() - asked > 2 * BEAT_MS)
        return false;
      await sleep(25);
    }
  }

  async withdraw(): Promise<void> {
    if (!this.#timer) return;
    clearInterval(this.#timer);
    await this.store.delete(HOSTS, [this.id]);
  }
}
