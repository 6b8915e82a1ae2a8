import type { Migration } from '../migration/migration.js';
import type { Shelf } from '../ranges/pass.js';

export interface IndexProgress {
  /** Indexes that are built, or were refused. */
  done: number;
  of: number;
  /** The builds under way; `percent` where the target tells it. */
  building: { dataset: string; index: string; percent?: number }[];
}

/** How far one of the two phases that build indexes has come. */
export interface IndexWork extends IndexProgress {
  /** Ids of the datasets that have all of theirs. */
  finished: number[];
  /** The run and operation that this holds for: the source may have other indexes by the next. */
  by?: string;
}

export function indexWorkKey(phase: string): string {
  return `index-work:${phase}`;
}

export async function indexProgress(
  { store, partition }: Shelf,
  { phase }: Migration,
): Promise<IndexProgress | undefined> {
  if (phase !== 'indexes' && phase !== 'expiry') return undefined;
  const work = (await store.get<IndexWork>(partition, indexWorkKey(phase)))?.value;
  return work && { done: work.done, of: work.of, building: work.building };
}
