const WINDOW_MS = 250;
const STANDING_WINDOWS = 2;
const MARGIN_MS = 40;
const FACTOR = 3;

/**
 * Tells when server-side retry holds writes back, which shows only as latency. A pause of the machine or the
 * network must not count: so the rise has to stand over several windows, and a ping that no throughput limits
 * has to stay quick meanwhile.
 */
export class LatencyWatch {
  #fastestMs = Infinity;
  #window: number[] = [];
  #windowStart = 0;
  #slowWindows = 0;
  /** The latest pings; none while one is under way for the first time. */
  #pingsMs: number[] = [];
  #pinging = false;

  constructor(
    private readonly ping: () => Promise<number>,
    private readonly now: () => number = () => performance.now(),
  ) {}

  /** Takes the latency of one write, and says whether it is part of a standing delay. */
  record(ms: number): boolean {
    this.#fastestMs = Math.min(this.#fastestMs, ms);
    if (this.#window.length === 0) this.#windowStart = this.now();
    this.#window.push(ms);
    if (this.now() - this.#windowStart >= WINDOW_MS) this.#closeWindow();
    return (
      this.#slowWindows >= STANDING_WINDOWS &&
      this.#pingsMs.length > 0 &&
      ms > limitOver(Math.max(this.#fastestMs, ...this.#pingsMs))
    );
  }

  #closeWindow(): void {
    // The upper quartile, since a throttle may hold back the writes of some partitions only.
    const sorted = this.#window.sort((a, b) => a - b);
    const typical = sorted[Math.floor((sorted.length - 1) * 0.75)] ?? 0;
    this.#window = [];
    if (typical <= limitOver(this.#fastestMs)) {
      this.#slowWindows = 0;
      this.#pingsMs = [];
      return;
    }
    this.#slowWindows = typical > limitOver(Math.max(0, ...this.#pingsMs)) ? this.#slowWindows + 1 : 0;
    if (!this.#pinging) void this.#sendPing();
  }

  async #sendPing(): Promise<void> {
    this.#pinging = true;
    const ms = await this.ping().catch(() => undefined);
    if (ms !== undefined) this.#pingsMs = [...this.#pingsMs.slice(-2), ms];
    this.#pinging = false;
  }
}

function limitOver(baselineMs: number): number {
  return baselineMs * FACTOR + MARGIN_MS;
}
