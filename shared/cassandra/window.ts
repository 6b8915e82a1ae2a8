import { Semaphore } from '../util/semaphore.js';

/** Enough to keep a server busy that is no distance away. More would only wait in its queues. */
const LEAST_ROWS = 256;
/** The driver refuses a connection's 2,049th request. */
export const MOST_ROWS = 2000;
/** Room to double, or the window could never show that more would get through. */
const HEADROOM = 2;
const INTERVAL_MS = 250;

/**
 * Bounds the rows in flight to a server. It grows by what the network holds: the rows answered per millisecond,
 * times the quickest answer so far. A server that is slow because it is busy therefore gets no more.
 */
export class RequestWindow {
  readonly #rows = new Semaphore(LEAST_ROWS);
  #fastestMs = Infinity;
  #answered = 0;
  #since = performance.now();

  /** Waits for room, and gives the answer with its time since sending. */
  async send<T>(rows: number, request: () => Promise<T>): Promise<{ answer: T; ms: number }> {
    await this.#rows.acquire(rows);
    try {
      const sent = performance.now();
      const answer = await request();
      const now = performance.now();
      this.#learn(rows, now - sent, now);
      return { answer, ms: now - sent };
    } finally {
      this.#rows.release(rows);
    }
  }

  #learn(rows: number, ms: number, now: number): void {
    this.#fastestMs = Math.min(this.#fastestMs, ms);
    this.#answered += rows;
    if (now - this.#since < INTERVAL_MS) return;
    const onTheWire = (this.#answered / (now - this.#since)) * this.#fastestMs;
    this.#rows.resize(Math.min(MOST_ROWS, LEAST_ROWS + HEADROOM * onTheWire));
    this.#answered = 0;
    this.#since = now;
  }
}
