import { COPY_PASS } from '../copy/ledger.js';
import { fullName } from '../database/names.js';
import { loadPlan } from '../plan/plan.js';
import { loadPass, rangesOf } from '../ranges/pass.js';
import { isLeased } from '../ranges/range.js';
import type { Store } from '../store/store.js';
import type { Migration } from './migration.js';
import { partitionOf } from './migrations.js';

export const MOST_CELLS = 512;
const FIGURES = ['ranges', 'done', 'active', 'records', 'of', 'rejected'] as const;

export interface ChartPoint {
  at: string;
  ruPerSecond: number;
  /** Absent while unknown, and for a target without RU. */
  budget?: number;
  recordsPerSecond: number;
  throttlesPerSecond: number;
}

/** One range, or several neighbours. `dataset` is that of the first; `of` is an estimate until they are done. */
export type RangeCell = Record<(typeof FIGURES)[number], number> & { dataset: string };

export interface RangeMap {
  /** Absent before the first pass has begun. */
  pass?: string;
  cells: RangeCell[];
}

export function chartOf({ samples }: Migration): ChartPoint[] {
  return samples.map(([at, ruPerSecond, budget, recordsPerSecond, throttlesPerSecond]) => ({
    at: new Date(at).toISOString(),
    ruPerSecond,
    budget: budget || undefined,
    recordsPerSecond,
    throttlesPerSecond,
  }));
}

/** Adds `cell` to the last one while that holds fewer than `width` ranges. */
function append(cells: RangeCell[], cell: RangeCell, width: number): RangeCell[] {
  const last = cells.at(-1);
  if (!last || last.ranges >= width) cells.push(cell);
  else for (const figure of FIGURES) last[figure] += cell[figure];
  return cells;
}

async function mapOfPass(store: Store, migration: Migration, name?: string): Promise<RangeMap> {
  const shelf = { store, partition: partitionOf(migration.id) };
  const pass = name === undefined ? undefined : await loadPass(shelf, name);
  if (!pass) return { cells: [] };
  const names = (await loadPlan(store, migration.id))?.datasets.map(({ from }) => fullName(from)) ?? [];
  let cells: RangeCell[] = [];
  let width = 1;
  for await (const { value: range } of rangesOf(shelf, pass)) {
    const { read: records = 0, rejected = 0 } = range.counts;
    const cell = {
      dataset: names[range.dataset] ?? '',
      ranges: 1,
      done: Number(range.done),
      active: Number(isLeased(range, migration.run.token, Date.now())),
      records,
      of: range.done ? records : Math.max(records, range.size),
      rejected,
    };
    if (append(cells, cell, width).length <= MOST_CELLS) continue;
    width *= 2;
    cells = cells.reduce<RangeCell[]>((wider, each) => append(wider, each, width), []);
  }
  return { pass: pass.name, cells };
}

/** At most `MOST_CELLS` cells. A verification that has ended may have dropped its ranges; then it is the copy's map. */
export async function rangeMapOf(store: Store, migration: Migration): Promise<RangeMap> {
  const current = await mapOfPass(store, migration, migration.pass);
  return current.cells.length > 0 ? current : mapOfPass(store, migration, COPY_PASS);
}
