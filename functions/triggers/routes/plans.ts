import * as z from 'zod';
import { jobSchema } from '../../../shared/job/schema.js';
import { PLAN_ID, PlanRequests } from '../../../shared/schedule/plan-requests.js';
import { backoffMs, sleep } from '../../../shared/util/async.js';
import { PLAN } from '../../orchestrators/plan.js';
import * as responses from '../responses.js';
import { json, route, type Route } from '../route.js';

const SECONDS = 'must be 0 to 60 seconds';

export const PLAN_ROUTES: Route[] = [
  route({
    name: 'startPlan',
    method: 'POST',
    path: 'plans',
    summary:
      'Assesses a job, and writes nothing to its target. The answer holds the plan if it is ready in time.',
    query: z.object({
      wait: z.coerce
        .number(SECONDS)
        .min(0, SECONDS)
        .max(60, SECONDS)
        .default(15)
        .describe('Seconds to wait for it.'),
    }),
    body: { name: 'job', schema: jobSchema },
    status: 202,
    response: responses.plan,
    async handle({ engine, client, query, body }) {
      const deadline = Date.now() + query.wait * 1000;
      const plans = new PlanRequests(engine.store);
      const id = await plans.add(body);
      await client.startNew(PLAN, { instanceId: `plan_${id}`, input: { id } });
      for (let polls = 0; ; polls++) {
        const status = await plans.status(id);
        if (status.state !== 'pending' || Date.now() >= deadline)
          return { jsonBody: status, headers: { location: `/api/plans/${id}` } };
        await sleep(backoffMs(polls, 50, 500));
      }
    },
  }),
  route({
    name: 'getPlan',
    method: 'GET',
    path: 'plans/{id}',
    summary: 'A plan, or that it is still pending.',
    params: z.object({ id: z.string().regex(PLAN_ID, 'must be the id that POST /api/plans gave') }),
    status: 200,
    response: responses.plan,
    handle: ({ engine, params }) => json(new PlanRequests(engine.store).status(params.id)),
  }),
];
