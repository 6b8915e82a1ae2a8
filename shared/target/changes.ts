import type { Dataset, DatasetAccess } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { isActive } from '../migration/migration.js';
import type { Session } from '../migration/session.js';
import type { Shelf } from '../ranges/pass.js';
import type { Entry } from '../store/store.js';
import { update } from '../store/update.js';
import { sortable } from '../util/numbers.js';

/**
 * Something that a run does to the target for its own sake. It is stored before the target is touched and is never
 * deleted, and whoever touches the target writes it again afterwards. So of two runs that overlap, the one that
 * comes last finds out, and the target is never left changed under an entry that says it is not.
 */
export interface Change<Before> {
  dataset: number;
  /** How the target was. */
  before: Before;
  undone: boolean;
  /** The run that last saw it through. */
  madeBy?: string;
}

/** One dataset of the target, during a run. */
export interface Site {
  session: Session;
  dataset: Dataset;
  access: DatasetAccess;
}

export interface ChangeKind<Before> {
  name: string;
  /** How the target is now, or nothing if there is nothing to change. `pending` is an earlier look that still holds. */
  look(site: Site, pending: Before | undefined): Promise<Before | undefined>;
  /** Both are safe to repeat. `make` resolves to false when the target refused, and so is as it was. */
  make(site: Site, before: Before): Promise<boolean>;
  undo(site: Site, before: Before): Promise<void>;
  /** What its owner must do by hand if it cannot be undone. */
  byHand(dataset: Dataset, before: Before): string;
}

export function isRefusedByTarget(error: unknown): error is Fault {
  return error instanceof Fault && error.kind === 'fatal';
}

function keyOf(kind: { name: string }, dataset: Dataset): string {
  return `change:${kind.name}:${sortable(dataset.id)}`;
}

export async function loadChange<B>(
  { store, partition }: Shelf,
  kind: ChangeKind<B>,
  dataset: Dataset,
): Promise<Entry<Change<B>> | undefined> {
  return store.get<Change<B>>(partition, keyOf(kind, dataset));
}

export async function pendingChanges<B>(
  { store, partition }: Shelf,
  kind: ChangeKind<B>,
): Promise<Change<B>[]> {
  const entries = await store.list<Change<B>>(partition, { prefix: `change:${kind.name}:` });
  return entries.map(({ value }) => value).filter(({ undone }) => !undone);
}

async function storeIntent<B>(
  site: Site,
  kind: ChangeKind<B>,
): Promise<{ before: B; fresh: boolean } | undefined> {
  const { session, dataset } = site;
  const { store, partition } = session;
  for (;;) {
    const entry = await loadChange(session, kind, dataset);
    const pending = entry?.value.undone === false ? entry.value : undefined;
    if (pending?.madeBy === session.ref.token) return undefined;
    const before = await kind.look(site, pending?.before);
    if (before === undefined) return undefined;
    const change: Change<B> = { dataset: dataset.id, before, undone: false };
    const stored = await (entry
      ? store.replace(partition, entry.key, change, entry.version)
      : store.create(partition, keyOf(kind, dataset), change));
    if (stored) return { before, fresh: !pending };
  }
}

export async function makeChange<B>(site: Site, kind: ChangeKind<B>): Promise<void> {
  const { session, dataset } = site;
  const intent = await storeIntent(site, kind);
  if (!intent) return;
  const made = await kind.make(site, intent.before);
  let undoneMeanwhile = false;
  await update<Change<B>>(session.store, session.partition, keyOf(kind, dataset), (change) => {
    undoneMeanwhile = change.undone;
    // A refusal says nothing of an earlier try, which may have got through.
    return made
      ? { ...change, undone: false, madeBy: session.ref.token }
      : { ...change, undone: change.undone || intent.fresh };
  });
  const head = await session.engine.migrations.get(session.ref.id);
  const noFinishFollows =
    !head || !isActive(head.state) || (head.run.token !== session.ref.token && head.run.stop !== undefined);
  if (made && (undoneMeanwhile || noFinishFollows)) await undoChange(site, kind);
}

export async function undoChange<B>(site: Site, kind: ChangeKind<B>): Promise<void> {
  const { session, dataset } = site;
  for (;;) {
    const entry = await loadChange(session, kind, dataset);
    if (!entry || entry.value.undone) return;
    await kind.undo(site, entry.value.before);
    const undone: Change<B> = { dataset: dataset.id, before: entry.value.before, undone: true };
    if (await session.store.replace(session.partition, entry.key, undone, entry.version)) return;
    const head = await session.engine.migrations.get(session.ref.id);
    const newerRunWantsIt =
      head && head.run.token !== session.ref.token && isActive(head.state) && head.run.stop === undefined;
    // That run may have made the change just before it was undone here.
    if (newerRunWantsIt && head.run.operation === 'migrate') return makeChange(site, kind);
  }
}
