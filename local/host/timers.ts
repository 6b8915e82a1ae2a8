/** setTimeout fires at once when given more than this. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

interface Timer {
  owner: object;
  fire: () => void;
  handle?: NodeJS.Timeout;
}

/** The durable timers that have yet to fire. */
export class DurableTimers {
  readonly #pending = new Set<Timer>();
  #skipping = false;

  add(owner: object, fireAt: number, fire: () => void): void {
    const timer = { owner, fire };
    this.#pending.add(timer);
    this.#wait(timer, fireAt);
  }

  cancel(owner: object): void {
    for (const timer of this.#pending) if (timer.owner === owner) this.#remove(timer);
  }

  /** Fires every timer now, and later ones as they come. */
  skip(): void {
    this.#skipping = true;
    for (const timer of this.#pending) this.#wait(timer, 0);
  }

  #wait(timer: Timer, fireAt: number): void {
    const remaining = fireAt - Date.now();
    if (remaining > 0 && !this.#skipping) {
      timer.handle = setTimeout(() => this.#wait(timer, fireAt), Math.min(remaining, MAX_TIMEOUT_MS));
    } else {
      this.#remove(timer);
      timer.fire();
    }
  }

  #remove(timer: Timer): void {
    clearTimeout(timer.handle);
    this.#pending.delete(timer);
  }
}
