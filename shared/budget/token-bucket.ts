/** How much unused time may be caught up at once. Small, so that no five seconds pass the rate by more than a few percent. */
const BURST_SECONDS = 0.08;

interface Waiter {
  amount: number;
  admit: () => void;
}

/** Hands out a rate, first come, first served. A taker may go into debt, so that no amount is too large. */
export class TokenBucket {
  #rate: number;
  #balance = 0;
  #filledAt = performance.now();
  #waitedAt = -Infinity;
  #timer: NodeJS.Timeout | undefined;
  readonly #waiters: Waiter[] = [];

  /** Per second; `Infinity` never holds anyone back, 0 holds everyone. */
  constructor(rate: number) {
    this.#rate = rate;
  }

  get rate(): number {
    return this.#rate;
  }

  set rate(rate: number) {
    this.#fill();
    this.#rate = rate;
    this.#admit();
  }

  /** Whether the rate held someone back within the last `ms`. */
  limitedWithin(ms: number): boolean {
    return this.#waiters.length > 0 || performance.now() - this.#waitedAt < ms;
  }

  async take(amount: number, signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    this.#fill();
    if (this.#waiters.length === 0 && this.#open) {
      this.#balance -= amount;
      return;
    }
    await new Promise<void>((resolve) => {
      const leave = (): void => {
        this.#waiters.splice(this.#waiters.indexOf(waiter), 1);
        this.#admit();
        resolve();
      };
      const admit = (): void => {
        signal?.removeEventListener('abort', leave);
        resolve();
      };
      const waiter = { amount, admit };
      signal?.addEventListener('abort', leave, { once: true });
      this.#waiters.push(waiter);
      this.#admit();
    });
    signal?.throwIfAborted();
  }

  /** Gives back what was reserved and not spent; a negative amount takes the rest of what was. */
  refund(amount: number): void {
    this.#fill();
    this.#balance += amount;
    this.#admit();
  }

  /** Admits nobody for this long. */
  hold(ms: number): void {
    this.#fill();
    if (this.#rate !== Infinity) this.#balance = Math.min(this.#balance, (-this.#rate * ms) / 1000);
  }

  get #open(): boolean {
    return this.#rate === Infinity || (this.#rate > 0 && this.#balance >= 0);
  }

  #fill(): void {
    const now = performance.now();
    const earned = (this.#rate * (now - this.#filledAt)) / 1000;
    this.#balance =
      this.#rate === Infinity ? 0 : Math.min(this.#rate * BURST_SECONDS, this.#balance + earned);
    this.#filledAt = now;
  }

  #admit(): void {
    clearTimeout(this.#timer);
    this.#fill();
    for (let next = this.#waiters[0]; next && this.#open; next = this.#waiters[0]) {
      this.#waiters.shift();
      this.#balance -= next.amount;
      this.#waitedAt = this.#filledAt;
      next.admit();
    }
    if (this.#waiters.length > 0 && this.#rate > 0) {
      const untilOpenMs = Math.ceil((-this.#balance / this.#rate) * 1000);
      this.#timer = setTimeout(() => this.#admit(), Math.min(untilOpenMs, 60_000));
    }
  }
}
