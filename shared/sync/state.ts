import type { Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import { Discontinuity, type Tracker } from '../database/tracking.js';
import { Refusal } from '../errors.js';
import type { Job } from '../job/schema.js';
import type { Session } from '../migration/session.js';
import type { Shelf } from '../ranges/pass.js';
import type { Counts } from '../ranges/range.js';
import { update } from '../store/update.js';
import { mapLimited } from '../util/async.js';

export const SYNC_KEY = 'sync';
export const DATASETS_AT_ONCE = 8;
/** Refusals that a later change to another record may lift. They do not count towards `maxRejects`. */
export const PASSING_REFUSALS = new Set(['unique-index', 'conflict', 'duplicate-id']);

/** How a migration follows its source. Stored before the first record is read. */
export interface SyncState {
  /** The run that took the positions. */
  run: string;
  online: boolean;
  by: 'feed' | 'sweep';
  /** Of every dataset. */
  seesDeletes: boolean;
  /** By `routeOf`. A feed's move on in its own, leased entry; a sweep's move here, after each pass. */
  positions: Record<string, string>;
  /** Every change before this time is in the target, once the copy is done. */
  takenAt: number;
  /** Incremental: the migration that this one goes on from, and the datasets that it need not copy. */
  earlier?: { id: string; datasets: number[] };
  /** The target may hold records that are not this job's: see foreign.ts. Absent until that has been looked at. */
  guarded?: boolean;
  /** Sweeps: the passes that are complete, their counts, and the one under way or when it is due. */
  passes: number;
  counts: Counts;
  next?: { positions: Record<string, string>; takenAt: number };
  dueAt?: number;
  /** Incremental: all is applied, and the next migration goes on from `positions`. */
  ended?: boolean;
}

export function followsChanges({ mode, incremental }: Job): boolean {
  return mode === 'online' || incremental === true;
}

/** Names a dataset from one migration to the next, where its id may differ. */
export function routeOf({ from, to }: Dataset): string {
  return JSON.stringify([fullName(from), fullName(to)]);
}

export async function loadSync({ store, partition }: Shelf): Promise<SyncState | undefined> {
  return (await store.get<SyncState>(partition, SYNC_KEY))?.value;
}

export async function syncOf(session: Session): Promise<SyncState> {
  const sync = await loadSync(session);
  if (!sync) throw new Error(`The store has lost the positions of ${session.ref.id}.`);
  return sync;
}

/** `change` edits its argument, and returns false to leave the stored one alone. */
export async function updateSync(shelf: Shelf, change: (sync: SyncState) => void | false): Promise<void> {
  await update<SyncState>(shelf.store, shelf.partition, SYNC_KEY, (sync) =>
    change(sync) === false ? undefined : sync,
  );
}

export function positionOf({ positions }: Pick<SyncState, 'positions'>, dataset: Dataset): string {
  const position = positions[routeOf(dataset)];
  if (position === undefined)
    throw new Error(`The store has lost the position of ${fullName(dataset.from)}.`);
  return position;
}

export async function trackerOf(session: Session, dataset: Dataset): Promise<Tracker> {
  const { tracker } = await session.access(dataset);
  if (!tracker)
    throw new Refusal(`Changes to ${fullName(dataset.from)} cannot be followed. Copy it offline.`);
  return tracker;
}

/** The ids of the datasets whose deletes only a comparison of both sides can find. */
export async function blindDatasets(session: Session): Promise<number[]> {
  const ids: number[] = [];
  for (const dataset of (await session.plan()).datasets)
    if (!(await trackerOf(session, dataset)).seesDeletes) ids.push(dataset.id);
  return ids;
}

export async function takePositions(session: Session): Promise<Pick<SyncState, 'positions' | 'takenAt'>> {
  const takenAt = Date.now();
  const entries = await mapLimited((await session.plan()).datasets, DATASETS_AT_ONCE, async (dataset) => {
    const tracker = await trackerOf(session, dataset);
    return [routeOf(dataset), await retrying(() => tracker.position())] as const;
  });
  return { positions: Object.fromEntries(entries), takenAt };
}

export async function ensureSameSources(session: Session, sync: SyncState): Promise<void> {
  await mapLimited((await session.plan()).datasets, DATASETS_AT_ONCE, async (dataset) => {
    const tracker = await trackerOf(session, dataset);
    await retrying(() => tracker.ensureSame(positionOf(sync, dataset)));
  });
}

/** Turns a break in the source's changes into the end of the run, with the way to recover. */
export async function stoppingAtBreaks<T>({ ref }: Session, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Discontinuity)) throw error;
    throw new Refusal(
      `${error.message} The target keeps all that it has, and is no longer in step. To recover, give this up with ` +
        `"rangeferry cancel ${ref.id}", and run the job under a new name with onConflict: replace. Records that ` +
        'were deleted meanwhile are then listed as extras, which "rangeferry repair --delete-extra" removes.',
    );
  }
}
