import { Refusal } from '../errors.js';
import { again, DONE, type Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import type { Step, StepContext } from '../migration/step.js';
import { failedOf } from '../proof/check.js';
import { identityChecks, openExaminer } from '../proof/identity.js';
import { unplannedOf } from '../proof/scope.js';
import { notice } from '../target/notices.js';
import { loadFindings } from '../verify/findings.js';
import { recountRejects } from '../verify/replay.js';
import { cutOver } from './cutover.js';
import { followFeeds } from './follow.js';
import { askedCutover } from './request.js';
import { loadFeed } from './shift.js';
import {
  ensureSameSources,
  followsChanges,
  stoppingAtBreaks,
  syncOf,
  type SyncState,
  updateSync,
} from './state.js';
import { catchUp } from './sweep.js';

const LOOK_AROUND_MS = 60_000;
/** How soon a migration that rests between two sweeps notices a cutover. */
const REST_POLL_MS = 2500;
const VERIFIED_POLL_MS = 1000;

/** Now and then: are the datasets still the same, and has the source gained one that the job selects? */
async function lookAround(session: Session, sync: SyncState): Promise<void> {
  const last = await session.once('looked around', () => Promise.resolve({ at: 0 }));
  if (Date.now() - last.at < LOOK_AROUND_MS) return;
  await ensureSameSources(session, sync);
  const [other] = failedOf(await identityChecks(session, await openExaminer(session), 'target'));
  if (other)
    throw new Refusal(
      `${other.detail} What was copied is no longer there. Give this up with "rangeferry cancel ${session.ref.id}", and run the job again.`,
    );
  const warned = await session.once('latecomers', () => Promise.resolve(new Set<string>()));
  for (const dataset of sync.online ? (await unplannedOf(session)).missed : []) {
    if (warned.has(dataset)) continue;
    const message =
      'It has appeared in the source since the migration began, and is NOT being copied. Give it an online job of its own.';
    await notice(session, `latecomer ${dataset}`, { code: 'new-dataset', dataset, message });
    warned.add(dataset);
  }
  last.at = Date.now();
}

/** Shows the state `syncing`, in this phase. */
async function show({ session, migration }: StepContext, phase: string): Promise<void> {
  if (migration.state === 'syncing' && migration.phase === phase) return;
  await session.engine.migrations.updateRun(session.ref, (current) => {
    if (current.state !== 'running' && current.state !== 'syncing') return false;
    Object.assign(current, { state: 'syncing', phase, pass: undefined });
    return undefined;
  });
}

async function isVerified({ session, migration: { reopened = 1 } }: StepContext): Promise<boolean> {
  const findings = await loadFindings(session);
  return findings?.complete === true && findings.operation >= reopened;
}

function syncStepOf(name: string, run: (context: StepContext, sync: SyncState) => Promise<Outcome>): Step {
  return {
    name,
    applies: async ({ session, migration }) =>
      followsChanges(await session.job()) && migration.cutoverAt === undefined,
    run: (context) =>
      stoppingAtBreaks(context.session, async () => run(context, await syncOf(context.session))),
  };
}

/** Catches up with a feed once. Then indexes are built and the copy is verified, with the feed applied beside them. */
export const catchUpStep = syncStepOf('catchUp', async (context, sync) => {
  const { session, migration } = context;
  // Once a cutover has begun, the verification on record may be that cutover's unfinished one.
  const past = migration.run.operationNumber > (migration.reopened ?? 1);
  if (!sync.online || sync.by !== 'feed' || past || (await isVerified(context))) return DONE;
  await show(context, 'sync');
  if (!(await loadFeed(session))?.state.caughtUp) {
    const followed = await followFeeds(context, sync, { enough: ({ state }) => state.caughtUp === true });
    if ('next' in followed) return followed;
    if (!(await loadFeed(session))?.state.caughtUp) return followed.later;
  }
  return { next: 'fork', branches: [['keepUp'], ['indexes', 'verifyLive']] };
});

export const keepUpStep = syncStepOf('keepUp', async (context, sync) => {
  const { session } = context;
  if (await isVerified(context)) return DONE;
  await lookAround(session, sync);
  let askedAt = Date.now();
  const enough = async (): Promise<boolean> => {
    if (Date.now() - askedAt < VERIFIED_POLL_MS) return false;
    askedAt = Date.now();
    return isVerified(context);
  };
  const followed = await followFeeds(context, sync, { enough });
  return 'next' in followed ? followed : followed.later;
});

/** Applies what has changed since the job's last migration, and leaves the positions for its next. */
async function increment(context: StepContext, sync: SyncState): Promise<Outcome> {
  const { session } = context;
  if (sync.ended) return DONE;
  await lookAround(session, sync);
  let reached: Partial<SyncState> = {};
  if (sync.by === 'feed') {
    const followed = await followFeeds(context, sync, { drain: true });
    if ('next' in followed) return followed;
    if (!followed.reached) return followed.later;
    // The source stays busy, so the recheck ends with the subjects that there are by now.
    const checked = await followFeeds(context, sync, { drain: true, cutover: 0, frozen: true });
    if ('next' in checked) return checked;
    if (!checked.reached) return checked.later;
    const streams = Object.entries((await loadFeed(session))?.state.streams ?? {});
    reached = {
      positions: Object.fromEntries(streams.map(([route, { position }]) => [route, position])),
      takenAt: Math.min(...streams.map(([, { syncedTo }]) => syncedTo)),
    };
  } else if (sync.earlier && sync.passes === 0) {
    const outcome = await catchUp(context, sync);
    if (outcome.next !== 'done') return outcome;
  }
  const recounted = await recountRejects(context);
  if (recounted.next !== 'done') return recounted;
  await updateSync(
    session,
    (stored) => !stored.ended && void Object.assign(stored, reached, { ended: true }),
  );
  return DONE;
}

/** Keeps the target in step until the cutover. */
export const syncStep = syncStepOf('sync', async (context, sync) => {
  const { session, migration } = context;
  const asked = askedCutover(migration);
  await show(context, asked ? 'cutover' : 'sync');
  if (!sync.online) return increment(context, sync);
  if (asked) return cutOver(context, sync, asked);
  if (sync.by === 'feed') {
    await lookAround(session, sync);
    const enough = (shift: { migration: typeof migration }): boolean =>
      askedCutover(shift.migration) !== undefined;
    const followed = await followFeeds(context, sync, { enough });
    return 'next' in followed ? followed : followed.later;
  }
  const restMs = sync.next ? 0 : (sync.dueAt ?? 0) - Date.now();
  if (restMs > 0) return again(Math.min(restMs, REST_POLL_MS));
  if (!sync.next) await ensureSameSources(session, sync);
  await lookAround(session, sync);
  const outcome = await catchUp(context, sync);
  return outcome.next === 'done' ? again() : outcome;
});
