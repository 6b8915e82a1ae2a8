import { setTimeout as sleep } from 'node:timers/promises';
import type { Range } from '../../shared/ranges/range.js';
import type { Entry, Store } from '../../shared/store/store.js';
import { until } from '../support/cli.js';
import type { Trigger } from './schedule.js';

const SLOW_MS = 150;

/** The real store, with the schedule's faults between it and the engine. */
export class FaultyStore implements Store {
  /** Awaited before the migration leaves the copy. */
  beforeSettling: (() => Promise<void>) | undefined;
  /** Called when a lane stalls, so that its activity is delivered again. */
  onStall: (() => void) | undefined;
  /** The lease of the stalled lane, which to everyone else has run out. */
  #stalled: { key: string; attempts: number } | undefined;

  constructor(
    private readonly real: Store,
    private readonly triggers: Trigger[],
    private readonly phase: () => string | undefined,
  ) {}

  get stalled(): boolean {
    return this.#stalled !== undefined;
  }

  async get<T>(partition: string, key: string) {
    const entry = await this.#call(() => this.real.get<T>(partition, key));
    return entry && this.#aged(entry);
  }

  list: Store['list'] = async <T>(...request: Parameters<Store['list']>) =>
    (await this.#call(() => this.real.list<T>(...request))).map((entry) => this.#aged(entry));

  create: Store['create'] = (partition, key, value) =>
    this.#call(() => this.real.create(partition, key, value), { partition, value });

  replace: Store['replace'] = async (partition, key, value, version) => {
    if ((value as { phase?: string }).phase === 'settle' && this.phase() === 'copy')
      await this.beforeSettling?.();
    if (key.startsWith('range:')) await this.#stall(partition, key, value as Range);
    return this.#call(() => this.real.replace(partition, key, value, version), { partition, value });
  };

  put: Store['put'] = (partition, items) =>
    this.#call(() => this.real.put(partition, items), { partition, value: items });

  delete: Store['delete'] = (partition, keys) => this.#call(() => this.real.delete(partition, keys));

  close = () => this.real.close();

  /** A fault begins at a write, and in the copy at a checkpoint. While it lasts it strikes every call. */
  async #call<T>(call: () => Promise<T>, write?: { partition: string; value: unknown }): Promise<T> {
    const value = write?.value as { state?: string; phase?: string; counts?: Range['counts'] } | undefined;
    const phase = value?.state === 'completed' ? 'finish' : (value?.phase ?? this.phase());
    const begins = write && write.partition !== 'hosts' && (phase !== 'copy' || value?.counts?.read);
    for (const trigger of this.triggers) {
      const { kind, applied } = trigger.fault;
      if (!kind.startsWith('store-') || !(begins || trigger.strikes > 0) || !trigger.pull(phase)) continue;
      if (kind === 'store-slow') await sleep(SLOW_MS);
      else {
        if (applied) await call();
        throw new Error('The store does not answer.');
      }
    }
    return call();
  }

  /** Holds a lane's checkpoint, or its taking of a range, back until another has taken the range and moved it on. */
  async #stall(partition: string, key: string, { counts: { read = 0 }, ...written }: Range): Promise<void> {
    const { attempts } = (await this.real.get<Range>(partition, key))?.value ?? written;
    const kind = written.attempts > attempts ? 'taken-twice' : read > 0 && 'lease-expires';
    const due = (trigger: Trigger) => trigger.fault.kind === kind && trigger.pull(this.phase(), 0);
    if (this.#stalled || !this.triggers.some(due)) return;
    this.#stalled = { key, attempts };
    this.onStall?.();
    await until(
      'another lane has moved the range on',
      async () => {
        const range = (await this.real.get<Range>(partition, key))?.value;
        return !range || range.done || (range.attempts > attempts && range.counts.read! > read);
      },
      // The schedule's own limit ends it, with the stall still there to be seen.
      Infinity,
    ).finally(() => (this.#stalled = undefined));
  }

  #aged<T>(entry: Entry<T>): Entry<T> {
    const range = entry.value as Range;
    if (entry.key === this.#stalled?.key && range.attempts === this.#stalled.attempts && range.lease)
      range.lease.expiresAt = 0;
    return entry;
  }
}
