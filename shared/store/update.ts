import { backoffMs, sleep } from '../util/async.js';
import type { Entry, Store } from './store.js';

/**
 * Reads, changes and writes back, again and again until no other writer came between.
 * `change` may run several times, and returns undefined to leave the entry as it is.
 * Resolves to undefined when there is no such entry.
 */
export async function update<T>(
  store: Store,
  partition: string,
  key: string,
  change: (value: T) => T | undefined,
): Promise<Entry<T> | undefined> {
  for (let conflicts = 0; ; conflicts++) {
    const entry = await store.get<T>(partition, key);
    const changed = entry && change(entry.value);
    if (!entry || changed === undefined) return entry;
    const written = await store.replace(partition, key, changed, entry.version);
    if (written) return written;
    await sleep(backoffMs(conflicts, 5, 500));
  }
}

/** Every entry under a prefix, a page at a time, in bounded memory. */
export async function* scan<T>(
  store: Store,
  partition: string,
  options: { prefix?: string; after?: string; pageSize?: number } = {},
): AsyncGenerator<Entry<T>> {
  const { prefix, pageSize: limit = 1000 } = options;
  for (let after = options.after; ;) {
    const page = await store.list<T>(partition, { prefix, after, limit });
    yield* page;
    if (page.length < limit) return;
    after = page.at(-1)?.key;
  }
}

export async function deleteAll(store: Store, partition: string, prefix?: string): Promise<void> {
  for (;;) {
    const page = await store.list(partition, { prefix, limit: 100 });
    if (page.length === 0) return;
    await store.delete(
      partition,
      page.map((entry) => entry.key),
    );
  }
}
