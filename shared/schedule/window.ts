import type { Engine } from '../engine.js';
import { isOpen } from '../job/timing.js';
import { Control, type Launcher, suspend } from '../migration/control.js';
import { type Migration, refOf } from '../migration/migration.js';
import { STOP } from '../migration/outcome.js';
import type { Step } from '../migration/step.js';

/** A verification, repair or replay is something that a person asks for now, so only `migrate` has a window. */
function mustWait({ limits: { window }, run, cutover }: Migration, now: number): boolean {
  // So is a cutover, and the application is down until it is through.
  if (cutover && cutover.refusedAt === undefined) return false;
  return window !== undefined && run.operation === 'migrate' && !isOpen(window, now);
}

/** Follows the assessment, so that a mistake in the job shows when it is posted and not at night. */
export const windowStep: Step = {
  name: 'window',
  phase: 'assess',
  applies: ({ migration }) => Promise.resolve(mustWait(migration, Date.now())),
  async run({ session }) {
    await suspend(session.engine.migrations, session.ref, 'window');
    return STOP;
  },
};

/** Pauses a run outside its window, and ends an automatic pause inside it. Says which, if it did either. */
export async function keepWindow(
  engine: Engine,
  launcher: Launcher,
  migration: Migration,
  now: number,
): Promise<'paused' | 'resumed' | undefined> {
  const { state, phase, run } = migration;
  if (mustWait(migration, now)) {
    const working = state === 'syncing' || (state === 'running' && phase !== 'assess');
    if (!working || run.stop !== undefined) return undefined;
    await suspend(engine.migrations, refOf(migration), 'window');
    await engine.notice();
    return 'paused';
  }
  if (state !== 'paused' || !run.pausedBy) return undefined;
  const woken = await new Control(engine.migrations, launcher).wake(migration);
  if (!woken.launched) return undefined;
  await launcher.launch(woken.migration);
  return 'resumed';
}
