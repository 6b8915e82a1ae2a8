// Judges every write to the store, whichever process made it. It shares the stored types with the engine, and no code.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Migration } from '../../shared/migration/migration.js';
import type { Plan } from '../../shared/plan/plan.js';
import type { Range } from '../../shared/ranges/range.js';
import type { Scene } from './scene.js';
import type { StoredState, Write } from './stored-state.js';

/** The target only gains records, so a look that comes late may miss a breach, but never makes one up. */
const LOOK_EVERY_MS = 100;

/** A replaced run notices within seconds, and each loss of a range takes it a checkpoint's time. */
const MOST_LATE_TAKES = 6;

const isCopy = (key: string) => key.startsWith('range:copy:');
const passOf = (key: string) => key.split(':', 3).join(':');

export class Observer {
  #seen = 0;
  #plan: Plan | undefined;
  #run = 0;
  /** The number of the run that each token, worker and pass was first seen in. */
  readonly #firstRuns = new Map<string, number>();
  /** How often each range was taken up by a run that had been replaced. */
  readonly #lateTakes = new Map<string, number>();
  readonly #ranges = new Map<string, Range>();
  readonly #chunks = new Map<string, unknown[]>();
  /** The chunks that a checkpoint counts. */
  readonly #counted = new Set<string>();
  /** Checkpoints of the copy that have yet to be held against the databases. */
  readonly #unchecked: { key: string; range: Range }[] = [];
  #watching: Promise<void> | undefined;
  #stopped = false;

  constructor(
    private readonly state: StoredState,
    private readonly scene: Pick<Scene, 'recordsBehind'>,
  ) {}

  /** Rejects at the first breach. */
  watch(): Promise<void> {
    return (this.#watching ??= (async () => {
      while (!this.#stopped) {
        this.#judgeWrites();
        await this.#judgeCheckpoints();
        await sleep(LOOK_EVERY_MS);
      }
    })());
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#watching;
  }

  /** Judges what is left, once nothing writes any more. */
  async conclude(): Promise<void> {
    await this.stop();
    this.#judgeWrites();
    await this.#judgeCheckpoints({ last: true });
    const copied = [...this.#ranges].filter(([key, { done }]) => isCopy(key) && done);
    assert.ok(this.#run > 0 && copied.length > 0 && this.#counted.size > 0, 'the observer saw the copy');
  }

  #judgeWrites(): void {
    for (const write of this.state.writesAfter(this.#seen)) {
      this.#seen = write.number;
      this.#judgeWrite(write);
    }
  }

  #judgeWrite({ partition, key, value }: Write): void {
    if (partition === 'migrations') this.#judgeHead(value as Migration);
    else if (key === 'plan') this.#plan = value as Plan;
    else if (key.startsWith('range:')) this.#judgeRange(key, value as Range);
    else if (key.startsWith('item:')) {
      if (this.#counted.has(key))
        assert.deepEqual(value, this.#chunks.get(key), `${key} changed after a checkpoint had counted it.`);
      this.#chunks.set(key, value as unknown[]);
    }
  }

  #firstRunOf(name: string): number {
    if (!this.#firstRuns.has(name)) this.#firstRuns.set(name, this.#run);
    return this.#firstRuns.get(name)!;
  }

  /** Every run of a schedule has an engine, and so a worker, of its own. */
  #judgeHead({ run }: Migration): void {
    assert.ok(run.number >= this.#run, `Run ${run.number} came back after run ${this.#run}.`);
    this.#run = run.number;
    this.#firstRunOf(`token ${run.token}`);
    for (const worker of Object.keys(run.workers)) {
      const own = this.#firstRunOf(`worker ${worker}`);
      assert.ok(own === run.number, `A worker of run ${own} wrote itself into run ${run.number}.`);
    }
  }

  #judgeRange(key: string, range: Range): void {
    const before = this.#ranges.get(key);
    this.#ranges.set(key, range);
    const holds = (kept: boolean, breach: string) =>
      assert.ok(kept, `${breach}: ${key} went from ${JSON.stringify(before)} to ${JSON.stringify(range)}`);

    // A run that was replaced may take a range before it notices, but never gets as far as another pass.
    const madeIn = this.#firstRunOf(passOf(key));
    if (!before) return;
    if (range.lease && range.attempts > before.attempts) {
      const taker = this.#firstRunOf(`token ${range.lease.run}`);
      const lateTakes = (this.#lateTakes.get(key) ?? 0) + Number(taker < this.#run);
      this.#lateTakes.set(key, lateTakes);
      holds(taker >= madeIn, 'A replaced run went on to a new pass');
      holds(lateTakes <= MOST_LATE_TAKES, 'A replaced run keeps taking a range from its successor');
    }

    holds(range.attempts >= before.attempts, 'The write of a replaced holder landed');
    if (range.attempts === before.attempts)
      holds(!range.lease || range.lease.run === before.lease?.run, 'Two holders share one attempt');
    else holds(range.cursor === before.cursor, 'A range was taken up at another place than it was left');
    holds(range.done || !before.done, 'A range that was done is open again');
    for (const [name, count = 0] of Object.entries(before.counts))
      holds((range.counts[name] ?? 0) >= count, `The count "${name}" went back`);

    let items = 0;
    for (const chunk of chunksCountedBy(key, range)) {
      holds(this.#chunks.has(chunk), `A checkpoint was stored before ${chunk}, which it counts`);
      this.#counted.add(chunk);
      items += this.#chunks.get(chunk)!.length;
    }
    if (!isCopy(key)) return;
    const { read = 0, written = 0, alreadyPresent = 0, rejected = 0 } = range.counts;
    holds(read === written + alreadyPresent + rejected, 'The ledger does not add up');
    holds(items === rejected, `The list of rejects holds ${items}`);
    if (range.cursor !== before.cursor || range.done !== before.done || read !== (before.counts.read ?? 0))
      this.#unchecked.push({ key, range });
  }

  async #judgeCheckpoints({ last = false } = {}): Promise<void> {
    for (; this.#unchecked.length > 0; this.#unchecked.shift()) {
      const { key, range } = this.#unchecked[0];
      const reading = this.scene.recordsBehind(this.#plan!.datasets[range.dataset].from.name, range);
      // A server may be restarting, so only the last look has to succeed.
      const records = await (last ? reading : reading.catch(() => undefined));
      if (!records) return;
      const stored = `${key} ${JSON.stringify(range)}`;
      const absent = records.filter(({ landed, unfit }) => !landed && !unfit).map((record) => record.key);
      assert.ok(absent.length === 0, `A cursor ran ahead of the target, which lacks ${absent}: ${stored}`);
      const rejects = records.filter(({ unfit }) => unfit).length;
      assert.ok(
        (range.counts.read ?? 0) === records.length && (range.counts.rejected ?? 0) === rejects,
        `A cursor is past ${records.length} records, ${rejects} of them rejects, and its counts differ: ${stored}`,
      );
    }
  }
}

function chunksCountedBy(key: string, { chunks }: Range): string[] {
  const digits = (number: number | string) => String(number).padStart(6, '0');
  return Object.entries(chunks).flatMap(([attempt, count]) =>
    Array.from(
      { length: count },
      (_, index) => `${key.replace('range:', 'item:')}:${digits(attempt)}:${digits(index)}`,
    ),
  );
}
