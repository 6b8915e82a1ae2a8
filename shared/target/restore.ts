import { connect } from '../database/connect.js';
import type { Connection, Dataset, DatasetAccess } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { messageOf, Refusal } from '../errors.js';
import type { Migration } from '../migration/migration.js';
import type { Session } from '../migration/session.js';
import { backoffMs, mapLimited, sleep } from '../util/async.js';
import { BOOST } from './boost.js';
import { type ChangeKind, pendingChanges, undoChange } from './changes.js';
import { listNotices, notice, withdrawNotice } from './notices.js';
import { SUSPENSION } from './suspension.js';

const MOST_PATIENCE_MS = 90_000;
const RESTORE_FAILED = 'restore-failed';

export interface RestoreFailure {
  /** What is left to do by hand, and why. */
  message: string;
  /** The run before this one could not do it either. */
  repeated: boolean;
}

interface Pending {
  kind: ChangeKind<unknown>;
  dataset: Dataset;
  before: unknown;
}

/** Throughput comes first, as it costs money. Indexes stay dropped over a pause: the resume would only drop them again. */
async function pendingOf(session: Session, { run }: Migration): Promise<Pending[]> {
  const kinds: ChangeKind<unknown>[] = run.stop === 'pause' ? [BOOST] : [BOOST, SUSPENSION];
  const pending: Pending[] = [];
  for (const kind of kinds) {
    for (const { dataset, before } of await pendingChanges(session, kind))
      pending.push({ kind, before, dataset: await session.dataset(dataset) });
  }
  return pending;
}

/** A run may have ended because its source is gone. The target then stands in for both sides. */
async function connectTargetOnly(session: Session): Promise<Connection> {
  const job = await session.job();
  const planned = (await session.plan()).endpoints.target;
  const { connection } = await connect(
    { ...job, source: { secret: job.target.secret } },
    session.engine.options,
    ({ target }) => {
      if (!target.some((host) => planned.includes(host)))
        throw new Refusal(`target: the connection string no longer names ${planned.join(',')}.`);
    },
  );
  return connection;
}

/** One change that fails does not keep the others from being undone. */
async function undoAll(session: Session, pending: Pending[]): Promise<void> {
  const own = await session.connected().then(
    () => undefined,
    () => connectTargetOnly(session),
  );
  const errors: unknown[] = [];
  try {
    await mapLimited(pending, 4, async ({ kind, dataset }) => {
      const access: DatasetAccess =
        own?.open(dataset, await session.job()) ?? (await session.access(dataset));
      await undoChange({ session, dataset, access }, kind).catch((error: unknown) => errors.push(error));
    });
  } finally {
    await own?.close();
  }
  if (errors.length > 0) throw errors[0];
}

async function giveUp(session: Session, left: Pending[], error: unknown): Promise<RestoreFailure> {
  const repeated = (await listNotices(session)).some(({ code }) => code === RESTORE_FAILED);
  const byHand = left.map(({ kind, dataset, before }) => kind.byHand(dataset, before)).join('; ');
  const message = `The target is NOT as it was. Still to do: ${byHand}. Cause: ${messageOf(error)}`;
  await notice(session, RESTORE_FAILED, { code: RESTORE_FAILED, message });
  return { message, repeated };
}

/** Undoes what any run of the migration changed in the target for its own sake. Connects only if there is something. */
export async function restoreTarget(session: Session): Promise<RestoreFailure | undefined> {
  const began = Date.now();
  let failure: { error: unknown } | undefined;
  for (let failures = 0; ; failures++) {
    const migration = await session.engine.migrations.get(session.ref.id);
    // A newer run has a finish of its own.
    if (migration?.run.token !== session.ref.token) return undefined;
    const pending = await pendingOf(session, migration);
    if (pending.length === 0) break;
    if (failure) {
      const patienceMs = Math.min(MOST_PATIENCE_MS, migration.limits.giveUpAfterSeconds * 1000);
      if (failure.error instanceof Refusal || Date.now() - began > patienceMs)
        return giveUp(session, pending, failure.error);
      const message = `Putting the target back as it was has failed, and is tried again: ${messageOf(failure.error)}`;
      session.log({ event: 'target.restore-retried', level: 'warning', message });
      if (failure.error instanceof Fault && failure.error.kind === 'sign-in') await session.reconnect();
      await sleep(backoffMs(failures, 250, 15_000));
    }
    failure = await undoAll(session, pending).then(
      () => undefined,
      (error: unknown) => ({ error }),
    );
  }
  await withdrawNotice(session, RESTORE_FAILED);
  return undefined;
}
