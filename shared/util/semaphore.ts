/** First come, first served. A request larger than the whole capacity passes once nothing else is held. */
export class Semaphore {
  #held = 0;
  readonly #waiting: { amount: number; admit: () => void }[] = [];

  constructor(private capacity: number) {}

  resize(capacity: number): void {
    this.capacity = capacity;
    this.release(0);
  }

  async acquire(amount = 1): Promise<void> {
    if (this.#waiting.length === 0 && this.#fits(amount)) this.#held += amount;
    else await new Promise<void>((admit) => this.#waiting.push({ amount, admit }));
  }

  /** A negative amount takes more without waiting, for when the size was underestimated. */
  release(amount = 1): void {
    this.#held -= amount;
    for (let next = this.#waiting[0]; next && this.#fits(next.amount); next = this.#waiting[0]) {
      this.#waiting.shift();
      this.#held += next.amount;
      next.admit();
    }
  }

  async use<T>(work: () => Promise<T>): Promise<T> {
    await this.acquire();
    try {
      return await work();
    } finally {
      this.release();
    }
  }

  #fits(amount: number): boolean {
    return this.#held <= 0 || this.#held + amount <= this.capacity;
  }
}
