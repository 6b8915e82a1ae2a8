import { randomBytes } from 'node:crypto';
import type { Dataset, Throughput } from '../database/database.js';
import type { Entry, Store } from '../store/store.js';
import { deleteAll, scan, update } from '../store/update.js';
import { sortable } from '../util/numbers.js';
import { addCounts, type Counts, newRange, type Range } from './range.js';

/** The ranges that draw on one owner's throughput. Queues are worked on side by side. */
export interface Queue {
  throughput: Throughput;
  /** At most this many lanes, whatever the budget. */
  mostLanes?: number;
}

export interface Tally {
  counts: Counts;
  ranges: number;
  rangesDone: number;
  /** Estimated records that are still to come. */
  left: number;
}

/** One sweep over datasets, in ranges: the copy, a verification, a repair. */
export interface Pass {
  name: string;
  /** Prefix of its ranges' keys. Random, so that two splits that ran at once cannot mix their ranges. */
  prefix: string;
  queues: Queue[];
  /** By dataset id; set once every range is done. */
  result?: Record<string, Tally>;
}

export interface NewRange {
  dataset: Dataset;
  bounds: string;
  size: number;
}

/** Where a migration's passes are stored. */
export interface Shelf {
  store: Store;
  partition: string;
}

export async function loadPass({ store, partition }: Shelf, name: string): Promise<Pass | undefined> {
  return (await store.get<Pass>(partition, `pass:${name}`))?.value;
}

export async function listPasses({ store, partition }: Shelf, prefix: string): Promise<Pass[]> {
  return (await store.list<Pass>(partition, { prefix: `pass:${prefix}` })).map((entry) => entry.value);
}

export function queuePrefix(pass: Pass, queue: number): string {
  return `${pass.prefix}${sortable(queue)}:`;
}

/** The pass exists only once all its ranges do. If another call got there first, that one's pass is returned. */
export async function createPass(
  shelf: Shelf,
  name: string,
  ranges: NewRange[],
  mostLanes?: number,
): Promise<Pass> {
  const { store, partition } = shelf;
  const byOwner = new Map<string, NewRange[]>();
  for (const range of ranges) {
    const { owner } = range.dataset.throughput;
    const queue = byOwner.get(owner) ?? [];
    queue.push(range);
    byOwner.set(owner, queue);
  }
  const pass: Pass = { name, prefix: `range:${name}:${randomBytes(3).toString('hex')}:`, queues: [] };
  const entries: { key: string; value: Range }[] = [];
  for (const queue of byOwner.values()) {
    for (const [index, { dataset, bounds, size }] of queue.entries()) {
      if (index === 0) pass.queues.push({ throughput: dataset.throughput, mostLanes });
      entries.push({
        key: queuePrefix(pass, pass.queues.length - 1) + sortable(index),
        value: newRange(dataset.id, bounds, size),
      });
    }
  }
  await store.put(partition, entries);
  if (await store.create(partition, `pass:${name}`, pass)) return pass;
  await deleteAll(store, partition, pass.prefix);
  return (await loadPass(shelf, name)) ?? createPass(shelf, name, ranges, mostLanes);
}

export function rangesOf({ store, partition }: Shelf, pass: Pass): AsyncGenerator<Entry<Range>> {
  return scan<Range>(store, partition, { prefix: pass.prefix });
}

/** By dataset id. Activities count the records they have got through as `read`. */
export async function tallyPass(shelf: Shelf, pass: Pass): Promise<Record<string, Tally>> {
  if (pass.result) return pass.result;
  const tallies: Record<string, Tally> = {};
  for await (const { value: range } of rangesOf(shelf, pass)) {
    const tally = (tallies[range.dataset] ??= { counts: {}, ranges: 0, rangesDone: 0, left: 0 });
    addCounts(tally.counts, range.counts);
    tally.ranges++;
    if (range.done) tally.rangesDone++;
    else tally.left += Math.max(0, range.size - (range.counts.read ?? 0));
  }
  return tallies;
}

export async function completePass(shelf: Shelf, pass: Pass): Promise<void> {
  const result = await tallyPass(shelf, pass);
  await update<Pass>(shelf.store, shelf.partition, `pass:${pass.name}`, (stored) => ({ ...stored, result }));
}
