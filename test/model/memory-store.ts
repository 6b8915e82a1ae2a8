import type { Entry, ListOptions, Store } from '../../shared/store/store.js';
import { sleep } from '../../shared/util/async.js';

/** Shared by the instances of a model. It counts what Azure Tables would bill and limit. */
export class MemoryTables {
  readonly usage = { calls: 0, entities: 0, largestValue: 0 };
  /** Entities read or written in each second, by partition. */
  readonly load = new Map<string, number>();
  readonly #partitions = new Map<
    string,
    { keys: string[]; rows: Map<string, { text: string; version: string }> }
  >();
  #version = 0;

  /** One instance's view. `delay` gives each half of a round trip; Infinity is an instance that has died. */
  connect(delay: () => number): Store {
    const half = () => (delay() === Infinity ? new Promise(() => undefined) : sleep(delay()));
    const call = async <T>(partition: string, work: () => T) => {
      await half();
      const result = work();
      const entities = Array.isArray(result) ? Math.max(1, result.length) : 1;
      const second = `${partition} ${Math.floor(Date.now() / 1000)}`;
      this.load.set(second, (this.load.get(second) ?? 0) + entities);
      this.usage.calls += Math.ceil(entities / 1000);
      this.usage.entities += entities;
      await half();
      return result;
    };
    return {
      get: (partition, key) => call(partition, () => this.#get(partition, key)),
      list: (partition, options) => call(partition, () => this.#list(partition, options)),
      create: (partition, key, value) =>
        call(partition, () =>
          this.#of(partition).rows.has(key) ? undefined : this.#set(partition, key, value),
        ),
      replace: (partition, key, value, version) =>
        call(partition, () =>
          this.#of(partition).rows.get(key)?.version === version
            ? this.#set(partition, key, value)
            : undefined,
        ),
      put: async (partition, items) => {
        for (let start = 0; start < items.length; start += 100) {
          await call(partition, () =>
            items.slice(start, start + 100).map(({ key, value }) => this.#set(partition, key, value)),
          );
        }
      },
      delete: (partition, keys) =>
        call(partition, () => keys.forEach((key) => this.#of(partition).rows.delete(key))),
      close: async () => undefined,
    };
  }

  #of(partition: string) {
    if (!this.#partitions.has(partition)) this.#partitions.set(partition, { keys: [], rows: new Map() });
    return this.#partitions.get(partition)!;
  }

  #get<T>(partition: string, key: string): Entry<T> | undefined {
    const row = this.#of(partition).rows.get(key);
    return row && { key, value: JSON.parse(row.text), version: row.version };
  }

  #set<T>(partition: string, key: string, value: T): Entry<T> {
    const { keys, rows } = this.#of(partition);
    if (!rows.has(key)) keys.length = 0;
    const row = { text: JSON.stringify(value), version: String(++this.#version) };
    this.usage.largestValue = Math.max(this.usage.largestValue, row.text.length);
    rows.set(key, row);
    return { key, value, version: row.version };
  }

  #list<T>(partition: string, { prefix = '', after = '', limit = Infinity }: ListOptions = {}): Entry<T>[] {
    const of = this.#of(partition);
    if (of.keys.length !== of.rows.size) of.keys = [...of.rows.keys()].sort();
    const keys = of.keys.filter((key) => key > after && key.startsWith(prefix)).slice(0, limit);
    return keys.map((key) => this.#get<T>(partition, key)!);
  }
}
