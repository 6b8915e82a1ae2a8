// Sync may overwrite and delete only what the job wrote. So the records that a target held before the copy, and that
// the source did not have just so, are noted first.
import { createHash } from 'node:crypto';
import type { Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';
import { forEachPage } from '../ranges/pages.js';
import type { Shelf } from '../ranges/pass.js';
import type { RangeWork } from '../ranges/range-work.js';
import { mapLimited } from '../util/async.js';
import { Counterpart } from '../verify/counterpart.js';

export const FOREIGN = 'foreign:';
export const FOREIGN_PASS = 'foreign';
export const NOTE_FOREIGN = 'noteForeign';

export function digestOf(...parts: string[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 32);
}

function placeOf({ to }: Dataset, key: string): string {
  return FOREIGN + digestOf(fullName(to), key);
}

export async function noteForeign(work: RangeWork): Promise<void> {
  const { session, dataset, access, range } = work;
  const sharing = (await session.plan()).datasets.filter(({ to }) => fullName(to) === fullName(dataset.to));
  const sources = await Promise.all(sharing.map((each) => Counterpart.open(work, each)));
  const replaces = (await session.job()).onConflict === 'replace';
  const reader = access.reader({ side: 'target', bounds: range.bounds, cursor: range.cursor });
  await forEachPage(work, 'target', reader, async (records) => {
    let left = records;
    for (const each of sources) {
      const keys = left.map((record) => access.keyOf(record));
      const partners = await (each.dataset.id === dataset.id
        ? each.partnersOf(left, keys)
        : each.find('source', keys));
      left = left.filter((record, index) => {
        const source = partners[index];
        return !source || (!replaces && each.comparer.compare(source, record).fields.length > 0);
      });
    }
    const entries = left.map((record) => ({ key: placeOf(dataset, access.keyOf(record)), value: {} }));
    if (entries.length > 0) await session.store.put(session.partition, entries);
    return { counts: { foreign: entries.length } };
  });
}

export async function foreignAmong(shelf: Shelf, dataset: Dataset, keys: string[]): Promise<Set<string>> {
  const noted = await mapLimited(keys, 16, (key) => shelf.store.get(shelf.partition, placeOf(dataset, key)));
  return new Set(keys.filter((_, index) => noted[index]));
}

/** The job is about to write records with these keys. */
export async function claim(shelf: Shelf, dataset: Dataset, keys: string[]): Promise<void> {
  const noted = [...(await foreignAmong(shelf, dataset, keys))].map((key) => placeOf(dataset, key));
  if (noted.length > 0) await shelf.store.delete(shelf.partition, noted);
}
