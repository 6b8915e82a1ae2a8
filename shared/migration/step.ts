import { isCurrent, type Migration } from './migration.js';
import { DONE, type Outcome, type StepInput, STOP } from './outcome.js';
import type { Session } from './session.js';
import { afterSetback } from './setback.js';

export interface StepContext {
  session: Session;
  migration: Migration;
  /** A step with more to do than fits before this time (ms since the epoch) notes how far it came, and answers `again`. */
  deadline: number;
  /** Says that the work has moved on, so that a fault after this is not counted as time without progress. */
  progressed: () => void;
}

/** One phase of a run. It is called until it answers `DONE`, again on every resume, and maybe twice at once. */
export interface Step {
  /** The name of its activity. */
  name: string;
  /** What status shows while it runs. Absent: the step sees to that itself. */
  phase?: string;
  /** It comes before anything is written, so that a refusal in it is one "before any write". */
  early?: boolean;
  /** Default: always. One that does not apply is passed over without showing its phase. */
  applies?(context: StepContext): Promise<boolean>;
  run(context: StepContext): Promise<Outcome>;
}

export async function runStep(session: Session, step: Step, { memo }: StepInput): Promise<Outcome> {
  const since = Date.now();
  const { migrations, timeBoxMs } = session.engine;
  // Rejects that this process has not reported yet may be what stops the run.
  await session.crew.renew();
  let migration = await migrations.get(session.ref.id);
  if (!migration || !isCurrent(migration, session.ref)) return STOP;
  const deadline = since + timeBoxMs;
  let stall = { memo, since };
  const progressed = (): void => void (stall = { memo: {}, since: Date.now() });
  try {
    if (step.applies && !(await step.applies({ session, migration, deadline, progressed }))) return DONE;
    const { phase = migration.phase } = step;
    if (migration.phase !== phase || migration.state === 'pending') {
      if (migration.state === 'pending')
        session.log({ event: 'migration.started', operation: session.ref.operation });
      migration = await migrations.updateRun(session.ref, (current) => {
        current.phase = phase;
        if (current.state === 'pending') current.state = 'running';
      });
    }
    return await step.run({ session, migration, deadline, progressed });
  } catch (error) {
    return afterSetback(session, { error, ...stall, early: step.early });
  }
}
