import { createHash } from 'node:crypto';
import { Refusal } from '../errors.js';
import type { Job } from '../job/schema.js';
import type { Store } from '../store/store.js';
import { deleteAll, scan, update } from '../store/update.js';
import { exactNameOf, instanceIdOf, type Migration, type RunRef } from './migration.js';

const HEADS = 'migrations';
const OPEN_RUNS = 'open-runs';
export const ID_OR_NAME = /^[A-Za-z0-9][A-Za-z0-9_-]{0,79}$/;
/** What people may call a migration: the above, or what `exactNameOf` gives. */
export const MIGRATION_NAME = /^[A-Za-z0-9][A-Za-z0-9_-]{0,79}(\.\d{1,9})?$/;

/** The partition with all that belongs to one migration but its head: job, plan, ranges, rejects. */
export function partitionOf(id: string): string {
  return `m:${id}`;
}

/** A run that may still need the timer, which thus never reads the heads of finished migrations. */
export interface OpenRun {
  key: string;
  id: string;
  token: string;
  startedAt: number;
}

/** The stored migrations and their jobs. */
export class Migrations {
  constructor(readonly store: Store) {}

  async get(id: string): Promise<Migration | undefined> {
    return ID_OR_NAME.test(id) ? (await this.store.get<Migration>(HEADS, id))?.value : undefined;
  }

  async latest(name: string): Promise<Migration | undefined> {
    if (!ID_OR_NAME.test(name)) return undefined;
    let latest: Migration | undefined;
    for await (const { value } of scan<Migration>(this.store, HEADS, { prefix: `${name}-` })) {
      if (value.name === name && value.sequence > (latest?.sequence ?? 0)) latest = value;
    }
    return latest;
  }

  /** By id, or the latest one of the job with that name. */
  async find(idOrName: string): Promise<Migration> {
    const found = (await this.get(idOrName.replace(/\.(\d+)$/, '-$1'))) ?? (await this.latest(idOrName));
    if (found) return found;
    const named = ID_OR_NAME.test(idOrName) ? `named "${idOrName}"` : 'of that name';
    throw new Refusal(`There is no migration or job ${named}. "rangeferry status" lists them.`, 'not-found');
  }

  /** The same, for a request that changes something: a name that could mean two migrations is refused. */
  async findOnly(idOrName: string): Promise<Migration> {
    const [byId, byName] = await Promise.all([this.get(idOrName), this.latest(idOrName)]);
    if (!byId || !byName) return byId ?? byName ?? this.find(idOrName);
    throw new Refusal(
      `"${idOrName}" could mean the migration ${byId.id} of the job ${byId.name}, or ${byName.id} of the job ${byName.name}. ` +
        `Write ${exactNameOf(byId)} for the first, or ${exactNameOf(byName)} for the second.`,
      'conflict',
    );
  }

  /** In the order of their ids. */
  async list(options: { after?: string; limit?: number } = {}): Promise<Migration[]> {
    return (await this.store.list<Migration>(HEADS, options)).map((entry) => entry.value);
  }

  /** Comes before the run is put into the head, so that no crash leaves a run that the timer does not know. */
  async openRun({ id, run }: Pick<Migration, 'id' | 'run'>): Promise<void> {
    const key = instanceIdOf({ id, run });
    const value: OpenRun = { key, id, token: run.token, startedAt: run.startedAt };
    await this.store.put(OPEN_RUNS, [{ key, value }]);
  }

  async openRuns(): Promise<OpenRun[]> {
    return (await this.store.list<OpenRun>(OPEN_RUNS)).map((entry) => entry.value);
  }

  closeRun({ key }: OpenRun): Promise<void> {
    return this.store.delete(OPEN_RUNS, [key]);
  }

  /** False when the id is taken. */
  async create(migration: Migration): Promise<boolean> {
    await this.openRun(migration);
    return (await this.store.create(HEADS, migration.id, migration)) !== undefined;
  }

  /** `change` edits its argument, and returns false to leave the stored one alone. It may run several times. */
  async update(id: string, change: (migration: Migration) => void | false): Promise<Migration> {
    const entry = await update<Migration>(this.store, HEADS, id, (migration) =>
      change(migration) === false ? undefined : migration,
    );
    if (!entry) throw new Refusal(`The migration ${id} has been deleted.`, 'not-found');
    return entry.value;
  }

  /** The same, unless another run has taken over. */
  updateRun(ref: RunRef, change: (migration: Migration) => void | false): Promise<Migration> {
    return this.update(ref.id, (migration) => migration.run.token === ref.token && change(migration));
  }

  /** Stored under its hash, so that the head can switch to another job in one atomic write. */
  async saveJob(id: string, job: Job): Promise<string> {
    const key = `job:${createHash('sha256').update(JSON.stringify(job)).digest('hex').slice(0, 16)}`;
    await this.store.put(partitionOf(id), [{ key, value: job }]);
    return key;
  }

  async jobOf(migration: Migration): Promise<Job> {
    const entry = await this.store.get<Job>(partitionOf(migration.id), migration.jobKey);
    if (!entry) throw new Refusal(`The migration ${migration.id} is being deleted.`, 'not-found');
    return entry.value;
  }

  /** The head goes last: a delete that is cut short can be repeated, and never leaves entries for a namesake. */
  async delete(id: string): Promise<void> {
    await deleteAll(this.store, partitionOf(id));
    await this.store.delete(HEADS, [id]);
  }
}
