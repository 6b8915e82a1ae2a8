// Lanes end their ranges at about the same time, and each would read past all the others' to find a free one.
// With a hundred lanes that is more than a partition of Azure Tables takes in a second, so they share their search.
import type { Migration } from '../migration/migration.js';
import type { Shelf } from './pass.js';

/** Up to this many lanes, a search of one's own is cheaper than sharing. */
export const FEW_LANES = 16;
/** A range that becomes free behind a bookmark is overlooked for this long at most. */
const TRUSTED_MS = 5000;

/** A search that began `at` found no free range up to the key `upTo`. Only a hint: a pass ends by its ranges alone. */
export interface Bookmark {
  search: string;
  at: number;
  upTo?: string;
  /** The key up to which all ranges are done, which stays true. */
  done?: string;
}

/** The queue's bookmark if it is recent, else that of a new search. */
export async function loadBookmark(
  shelf: Shelf,
  queue: number,
  prefix: string,
  { run }: Migration,
): Promise<Bookmark> {
  // A new run frees every range, and a new round may bring new ones.
  const search = `${prefix} ${run.token} ${run.round}`;
  const stored = (await shelf.store.get<Bookmark>(shelf.partition, `bookmark:${queue}`))?.value;
  const at = Date.now();
  if (stored?.search !== search) return { search, at };
  return Math.abs(at - stored.at) < TRUSTED_MS ? stored : { search, at, done: stored.done };
}

/** A failure costs the next lane a longer search, and must not cost this one its range. */
export async function saveBookmark(
  { store, partition }: Shelf,
  queue: number,
  value: Bookmark,
): Promise<void> {
  await store.put(partition, [{ key: `bookmark:${queue}`, value }]).catch(() => undefined);
}
