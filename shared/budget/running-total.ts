const GRAIN_MS = 20;
const MEMORY_MS = 4000;

/** A sum over time that can tell how much of it was added lately. */
export class RunningTotal {
  total = 0;
  readonly #marks: { at: number; totalBefore: number }[] = [];

  add(amount: number, now: number): void {
    if (now - (this.#marks.at(-1)?.at ?? -Infinity) >= GRAIN_MS) {
      this.#marks.push({ at: now, totalBefore: this.total });
      while (now - (this.#marks[0]?.at ?? now) > MEMORY_MS) this.#marks.shift();
    }
    this.total += amount;
  }

  /** The mean over the last `ms`, which may be up to four seconds. */
  perSecond(ms: number, now: number): number {
    const first = this.#marks.find((mark) => mark.at > now - ms);
    return first ? ((this.total - first.totalBefore) * 1000) / ms : 0;
  }
}
