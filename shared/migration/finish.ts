import { redact } from '../secrets/redact.js';
import { restoreTarget } from '../target/restore.js';
import { isActive, type State, type StopReason } from './migration.js';
import { DONE, type FinishInput, type Outcome } from './outcome.js';
import type { Session } from './session.js';

const STATE_AFTER: Record<StopReason, State> = { pause: 'paused', cancel: 'cancelled', fail: 'failed' };

/** Ends a run, however it went. */
export async function finish(session: Session, { crashed }: FinishInput): Promise<Outcome> {
  const { migrations } = session.engine;
  if (!(await migrations.get(session.ref.id))) return DONE;
  const unrestored = await restoreTarget(session);
  await session.close();
  let ended = false;
  const { state, error } = await migrations.updateRun(session.ref, (migration) => {
    const { run } = migration;
    ended = isActive(migration.state);
    if (!ended) return false;
    if (crashed !== undefined && run.stop === undefined) {
      run.stop = 'fail';
      migration.error = { message: redact(crashed), refused: false };
    }
    // A finished migration has no later run to try again, so it fails instead. A second cancel is taken at its word.
    if (unrestored && run.stop !== 'pause' && !(run.stop === 'cancel' && unrestored.repeated)) {
      const cause = run.stop === 'fail' && migration.error ? `${migration.error.message}\n` : '';
      const message = `${cause}${unrestored.message}\nResume or cancel ${migration.id} to try again.`;
      run.stop = 'fail';
      migration.error = { message: redact(message), refused: false };
    }
    migration.state = run.stop === undefined ? 'completed' : STATE_AFTER[run.stop];
    if (migration.state !== 'failed') migration.error = undefined;
    if (migration.state === 'completed') migration.phase = undefined;
    migration.endedAt = Date.now();
    migration.activeMs += migration.endedAt - run.startedAt;
    run.workers = {};
    return undefined;
  });
  if (ended) session.log({ event: 'migration.ended', state, message: error?.message });
  return DONE;
}
