import { Refusal } from '../errors.js';
import { scan } from '../store/update.js';
import { sortable } from '../util/numbers.js';
import type { Pass, Shelf } from './pass.js';
import type { Range } from './range.js';

// Items are what a pass has to say about single records: rejects, differences. They are stored in chunks just
// before the checkpoint that counts them, so that list and count agree through any crash.

const ITEM = 'item:';
const RANGE = 'range:';
export const ITEMS_PER_CHUNK = 500;

export interface Chunk<T> {
  key: string;
  dataset: number;
  items: T[];
}

export function chunkKey(rangeKey: string, attempt: number, index: number): string {
  return `${ITEM}${rangeKey.slice(RANGE.length)}:${sortable(attempt)}:${sortable(index)}`;
}

/** The keys of the chunks that a range's checkpoint vouches for. */
export function chunkKeysOf(rangeKey: string, range: Range): string[] {
  return Object.entries(range.chunks).flatMap(([attempt, count]) =>
    Array.from({ length: count }, (_, index) => chunkKey(rangeKey, Number(attempt), index)),
  );
}

export async function loadChunk<T>({ store, partition }: Shelf, key: string): Promise<T[]> {
  const entry = await store.get<T[]>(partition, key);
  if (!entry) throw new Error(`The store has lost ${partition} ${key}.`);
  return entry.value;
}

/** In key order, from the chunk with the key `from` on. */
export async function* chunksOf<T>(shelf: Shelf, pass: Pass, from = ''): AsyncGenerator<Chunk<T>> {
  for await (const { key: rangeKey, value: range } of scan<Range>(shelf.store, shelf.partition, {
    prefix: pass.prefix,
  })) {
    for (const key of chunkKeysOf(rangeKey, range)) {
      if (key >= from) yield { key, dataset: range.dataset, items: await loadChunk<T>(shelf, key) };
    }
  }
}

export interface ItemPage<T> {
  items: (T & { dataset: number })[];
  /** Pass it as `after` for the next page; absent on the last. */
  next?: string;
}

/** One page of the items of several passes, which must be given in the order of their names. */
export async function pageOfItems<T extends object>(
  shelf: Shelf,
  passes: Pass[],
  { after, limit }: { after?: string; limit: number },
): Promise<ItemPage<T>> {
  const position = after === undefined ? undefined : /^(item:[\w:.-]+)~(\d{1,6})$/.exec(after);
  if (position === null) throw new Refusal('after: pass the "next" value of the page before, unchanged.');
  const [, from, skipped] = position ?? [];
  const items: ItemPage<T>['items'] = [];
  for (const pass of passes) {
    for await (const chunk of chunksOf<T>(shelf, pass, from)) {
      for (const [index, item] of chunk.items.entries()) {
        if (chunk.key === from && index < Number(skipped)) continue;
        if (items.length === limit) return { items, next: `${chunk.key}~${index}` };
        items.push({ ...item, dataset: chunk.dataset });
      }
    }
  }
  return { items };
}
