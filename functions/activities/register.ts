import type { InvocationContext } from '@azure/functions';
import * as df from 'durable-functions';
import { messageOf } from '../../shared/errors.js';
import type { RunRef } from '../../shared/migration/migration.js';
import type { LaneInput, Outcome, StepInput } from '../../shared/migration/outcome.js';
import type { Session } from '../../shared/migration/session.js';
import { runStep, type Step } from '../../shared/migration/step.js';
import { type RangeTask, workOnRange } from '../../shared/ranges/range-work.js';
import { redact } from '../../shared/secrets/redact.js';
import { logTo } from '../logging.js';
import { services } from '../services.js';

export function registerActivity<Input extends RunRef>(
  name: string,
  run: (session: Session, input: Input) => Promise<Outcome>,
): void {
  df.app.activity(name, {
    handler: async (input: Input, context: InvocationContext): Promise<Outcome> => {
      const { id, token, operation } = input;
      try {
        const { engine } = await services();
        return await engine.inSession({ id, token, operation }, logTo(context), (session) =>
          run(session, input),
        );
      } catch (error) {
        // The text goes into the history and the host's log, and so would a cause.
        throw new Error(redact(messageOf(error)));
      }
    },
  });
}

export function registerSteps(...steps: Step[]): void {
  for (const step of steps)
    registerActivity<StepInput>(step.name, (session, input) => runStep(session, step, input));
}

/** The activity that a lane calls: one range, for one time box. */
export function registerRangeTask(name: string, task: RangeTask): void {
  registerActivity<LaneInput>(name, (session, input) => workOnRange(session, input, task));
}
