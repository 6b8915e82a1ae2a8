// What sync has to come back to: the subjects that it has written, and the records that the target would not take.
import { randomBytes } from 'node:crypto';
import type { Dataset } from '../database/database.js';
import type { Shelf } from '../ranges/pass.js';
import type { Entry } from '../store/store.js';
import { scan } from '../store/update.js';
import { sortable } from '../util/numbers.js';
import { digestOf } from './foreign.js';
import { routeOf } from './state.js';

export const PARKED = 'parked:';
const CHANGED = 'changed:';

/** Subjects that are to be looked at once more. */
export interface Changed {
  at: number;
  subjects: string[];
}

export interface Parked {
  key: string;
  code: string;
  reason: string;
}

/** Stored before the writes, so that a write that lands late is always for a subject on the list. */
export function noteChanged({ store, partition }: Shelf, { id }: Dataset, subjects: string[]): Promise<void> {
  const at = Date.now();
  const key = `${CHANGED}${sortable(id)}:${at}:${randomBytes(4).toString('hex')}`;
  return store.put<Changed>(partition, [{ key, value: { at, subjects } }]);
}

/** The oldest first. */
export function listChanged(
  { store, partition }: Shelf,
  { id }: Dataset,
  after: string | undefined,
): Promise<Entry<Changed>[]> {
  return store.list<Changed>(partition, { prefix: `${CHANGED}${sortable(id)}:`, after, limit: 20 });
}

/** The records of one dataset that the target would not take. */
export class Parking {
  private constructor(
    private readonly shelf: Shelf,
    private readonly prefix: string,
    readonly byKey: Map<string, Parked>,
  ) {}

  static async open(shelf: Shelf, dataset: Dataset): Promise<Parking> {
    const prefix = `${PARKED}${digestOf(routeOf(dataset))}:`;
    const byKey = new Map<string, Parked>();
    for await (const { value } of scan<Parked>(shelf.store, shelf.partition, { prefix }))
      byKey.set(value.key, value);
    return new Parking(shelf, prefix, byKey);
  }

  /** Of the records that were `tried`, only `refused` stay or become parked. */
  async settle(tried: (key: string) => boolean, refused: readonly Parked[]): Promise<void> {
    const { store, partition } = this.shelf;
    const placeOf = (key: string): string => this.prefix + digestOf(key);
    const stays = new Set(refused.map(({ key }) => key));
    const freed = [...this.byKey.keys()].filter((key) => !stays.has(key) && tried(key));
    const added = refused.filter(({ key, code }) => this.byKey.get(key)?.code !== code);
    const entries = added.map((value) => ({ key: placeOf(value.key), value }));
    if (entries.length > 0) await store.put(partition, entries);
    if (freed.length > 0) await store.delete(partition, freed.map(placeOf));
    for (const key of freed) this.byKey.delete(key);
    for (const parked of added) this.byKey.set(parked.key, parked);
  }
}
