// Passes that go through the items of earlier passes, rather than through a dataset.
import type { RawRecord, Reader } from '../database/database.js';
import type { Session } from '../migration/session.js';
import { chunkKeysOf, ITEMS_PER_CHUNK, loadChunk } from '../ranges/items.js';
import type { Progress } from '../ranges/lease.js';
import { forEachPage } from '../ranges/pages.js';
import { type NewRange, type Pass, rangesOf } from '../ranges/pass.js';
import type { RangeWork } from '../ranges/range-work.js';
import { sum } from '../util/numbers.js';
import { bytesEachOf } from './counterpart.js';

const CHUNKS_PER_RANGE = 20;

/** Ranges that hold every item of the passes once. `counted` names the counts that add up to a range's items. */
export async function rangesOfItems(
  session: Session,
  passes: readonly Pass[],
  counted: readonly string[],
): Promise<NewRange[]> {
  const ranges: NewRange[] = [];
  for (const pass of passes) {
    for await (const { key, value: range } of rangesOf(session, pass)) {
      const chunks = chunkKeysOf(key, range);
      const items = sum(counted, (name) => range.counts[name] ?? 0);
      const each = Math.min(ITEMS_PER_CHUNK, items / chunks.length);
      for (let start = 0; start < chunks.length; start += CHUNKS_PER_RANGE) {
        const some = chunks.slice(start, start + CHUNKS_PER_RANGE);
        const dataset = await session.dataset(range.dataset);
        ranges.push({ dataset, bounds: JSON.stringify(some), size: Math.ceil(some.length * each) });
      }
    }
  }
  return ranges;
}

/** An item counts as large as the record that it stands for, since handling it reads that record. */
function itemReader<T>({ session, range, dataset }: RangeWork): Reader<RawRecord & { item: T }> {
  const chunks = JSON.parse(range.bounds) as string[];
  const size = bytesEachOf(dataset);
  let [chunk = 0, offset = 0] = (range.cursor ?? '0:0').split(':').map(Number);
  let loaded: T[] | undefined;
  return {
    async next(wanted) {
      const key = chunks[chunk];
      if (key === undefined) return { records: [], cursor: undefined, last: true };
      loaded ??= await loadChunk<T>(session, key);
      const records = loaded.slice(offset, offset + wanted).map((item) => ({ item, size }));
      offset += records.length;
      if (offset >= loaded.length) [chunk, offset, loaded] = [chunk + 1, 0, undefined];
      return { records, cursor: `${chunk}:${offset}`, last: chunk === chunks.length };
    },
  };
}

export function forEachItem<T>(
  work: RangeWork,
  handle: (items: T[]) => Promise<Pick<Progress, 'counts' | 'items'>>,
): Promise<void> {
  return forEachPage(work, 'source', itemReader<T>(work), (page) => handle(page.map(({ item }) => item)));
}
