import type { Job } from '../job/schema.js';
import { listPasses, loadPass, type Pass, type Shelf } from '../ranges/pass.js';
import { addCounts, type Counts } from '../ranges/range.js';
import { deleteAll, update } from '../store/update.js';

const KEY = 'verification';
export const VERIFY_PASSES = 'verify-';
export const REPAIR_PASSES = 'repair-';

export type Mode = Job['verify'];

export interface SchemaDifference {
  dataset: string;
  message: string;
}

/** What the two catalogs say. */
export interface Survey {
  schema: SchemaDifference[];
  /** The datasets whose target does not exist, or cannot hold their records. */
  incomparable: number[];
}

/** The latest verification of a migration, brought up to date by the repairs and replays since. */
export interface Findings extends Survey {
  /** The number of the operation that wrote it. */
  operation: number;
  mode: Mode;
  complete: boolean;
  /** When it was complete, in ms since 1970. */
  endedAt?: number;
  /** The ids of the datasets that it compares. Default: all. */
  only?: number[];
  /** That operation has looked only at listed records, which says nothing of the others. */
  listedOnly?: boolean;
  /** The passes whose items are the present differences, in the order of their names. */
  passes: string[];
  /** By dataset id. */
  counts: Record<string, Counts>;
  /** What that operation did, when it was a repair. */
  repair?: Counts;
}

export async function loadFindings({ store, partition }: Shelf): Promise<Findings | undefined> {
  return (await store.get<Findings>(partition, KEY))?.value;
}

/** A step may run twice at once, so what a later operation wrote, or the same one completed, stands. */
export async function saveFindings({ store, partition }: Shelf, findings: Findings): Promise<void> {
  if (await store.create(partition, KEY, findings)) return;
  await update<Findings>(store, partition, KEY, ({ operation, complete, mode, listedOnly }) => {
    const superseded = findings.listedOnly ? !listedOnly : false;
    const settled =
      operation === findings.operation && (superseded || (complete && !listedOnly && mode === findings.mode));
    return operation > findings.operation || settled ? undefined : findings;
  });
}

export async function loadPasses(shelf: Shelf, names: readonly string[]): Promise<Pass[]> {
  const passes = await Promise.all(names.map((name) => loadPass(shelf, name)));
  return passes.filter((pass) => pass !== undefined);
}

/** By dataset id, without the sums of keys. */
export function countsOf(tallies: readonly Pass['result'][]): Record<string, Counts> {
  const all: Record<string, Counts> = {};
  for (const [dataset, { counts }] of tallies.flatMap((tally) => Object.entries(tally ?? {}))) {
    const figures = Object.entries(counts).filter(([name]) => !name.startsWith('#'));
    addCounts((all[dataset] ??= {}), Object.fromEntries(figures));
  }
  return all;
}

export function totalOf(byDataset: Record<string, Counts>): Counts {
  return Object.values(byDataset).reduce(addCounts, {});
}

/** Deletes the ranges and items that the findings no longer refer to. A pass goes last, so that this can be repeated. */
export async function dropSuperseded(shelf: Shelf, { passes }: Findings): Promise<void> {
  const { store, partition } = shelf;
  // The plan is binding only while the migration has a pass.
  if (passes.length === 0) return;
  for (const prefix of [VERIFY_PASSES, REPAIR_PASSES]) {
    for (const { name } of await listPasses(shelf, prefix)) {
      if (passes.includes(name)) continue;
      for (const kind of ['range', 'item']) await deleteAll(store, partition, `${kind}:${name}:`);
      await store.delete(partition, [`pass:${name}`]);
    }
  }
}
