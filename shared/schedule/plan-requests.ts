import { randomBytes } from 'node:crypto';
import { Fault } from '../database/fault.js';
import { messageOf, Refusal } from '../errors.js';
import type { Job } from '../job/schema.js';
import type { PlanReport } from '../plan/report.js';
import { redact } from '../secrets/redact.js';
import type { Store } from '../store/store.js';
import { scan, update } from '../store/update.js';

const PLANS = 'plans';
/** Past the time-out of the activity that makes a plan. */
const LOST_AFTER_MS = 15 * 60_000;

/** An id begins with its time, so the oldest are listed first. */
export const PLAN_ID = /^\d{13}-[0-9a-f]{8}$/;

export type PlanStatus = { id: string } & (
  | { state: 'pending' }
  | ({ state: 'completed' } & PlanReport)
  | { state: 'failed'; error: { message: string; refused: boolean } }
);

interface Stored {
  job: Job;
  status: PlanStatus;
}

/** Plans that were asked for over HTTP: the job on its way to an activity, and the result on its way back. */
export class PlanRequests {
  constructor(private readonly store: Store) {}

  async add(job: Job): Promise<string> {
    const id = `${Date.now()}-${randomBytes(4).toString('hex')}`;
    const value: Stored = { job, status: { id, state: 'pending' } };
    await this.store.put(PLANS, [{ key: id, value }]);
    return id;
  }

  async status(id: string, now = Date.now()): Promise<PlanStatus> {
    const status = (await this.store.get<Stored>(PLANS, id))?.value.status;
    if (!status) throw new Refusal(`There is no plan ${id}. Plans are kept for a week.`, 'not-found');
    if (status.state !== 'pending' || now - parseInt(id, 10) < LOST_AFTER_MS) return status;
    const message = 'The plan was not ready after 15 minutes. Ask again, perhaps for fewer datasets.';
    return { id, state: 'failed', error: { message, refused: false } };
  }

  async answer(id: string, plan: (job: Job) => Promise<PlanReport>): Promise<void> {
    const stored = (await this.store.get<Stored>(PLANS, id))?.value;
    if (stored?.status.state !== 'pending') return;
    const status = await plan(stored.job).then(
      (report): PlanStatus => ({ ...report, id, state: 'completed' }),
      (error: unknown): PlanStatus => {
        const refused = error instanceof Refusal || error instanceof Fault;
        return { id, state: 'failed', error: { message: redact(messageOf(error)), refused } };
      },
    );
    await update<Stored>(this.store, PLANS, id, (now) =>
      now.status.state === 'pending' ? { ...now, status } : undefined,
    );
  }

  async purge(before: number): Promise<void> {
    for await (const { key } of scan(this.store, PLANS, { pageSize: 20 })) {
      if (parseInt(key, 10) >= before) return;
      await this.store.delete(PLANS, [key]);
    }
  }
}
