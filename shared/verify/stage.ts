import { again, type Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import { workThrough } from '../ranges/deal.js';
import { createPass, loadPass, type NewRange, type Pass } from '../ranges/pass.js';

/** One of the passes that a step runs in turn. */
export interface Stage {
  name: string;
  activity: string;
  /** Asked only while the pass does not exist. */
  ranges(earlier: Pass[]): Promise<NewRange[]>;
  mostLanes?: number;
}

/** Gives the passes once all are complete, and until then what the step is to answer. */
export async function runStages(session: Session, stages: readonly Stage[]): Promise<Pass[] | Outcome> {
  const done: Pass[] = [];
  for (const stage of stages) {
    const { name, activity, mostLanes } = stage;
    let pass = await loadPass(session, name);
    pass ??= await createPass(session, name, await stage.ranges(done), mostLanes);
    const outcome = await workThrough(session, pass, activity);
    if (outcome.next !== 'done') return outcome;
    if (!pass.result) pass = await loadPass(session, name);
    if (!pass) return again();
    done.push(pass);
  }
  return done;
}
