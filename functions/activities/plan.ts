import * as df from 'durable-functions';
import { messageOf } from '../../shared/errors.js';
import { DONE, type Outcome } from '../../shared/migration/outcome.js';
import { planJob } from '../../shared/plan/report.js';
import { PlanRequests } from '../../shared/schedule/plan-requests.js';
import { redact } from '../../shared/secrets/redact.js';
import { MAKE_PLAN } from '../orchestrators/plan.js';
import { services } from '../services.js';

df.app.activity(MAKE_PLAN, {
  handler: async ({ id }: { id: string }): Promise<Outcome> => {
    try {
      const { engine } = await services();
      await new PlanRequests(engine.store).answer(id, (job) => planJob(job, engine.options));
      return DONE;
    } catch (error) {
      throw new Error(redact(messageOf(error)));
    }
  },
});
