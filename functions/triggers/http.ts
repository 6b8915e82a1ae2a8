import { app, type HttpRequest, type HttpResponseInit, type InvocationContext } from '@azure/functions';
import * as df from 'durable-functions';
import { parseWith } from '../../shared/job/parse-job.js';
import { logTo } from '../logging.js';
import { invocationOf } from './invocation.js';
import { openApiOf } from './openapi.js';
import { problemOf } from './problem.js';
import { bodyOf } from './request-body.js';
import { openApiDocument } from './responses.js';
import { route, type Route } from './route.js';
import { DASHBOARD_ROUTES } from './routes/dashboard.js';
import { MIGRATION_ROUTES } from './routes/migrations.js';
import { PLAN_ROUTES } from './routes/plans.js';
import { SCHEDULE_ROUTES } from './routes/schedules.js';

const HEADERS = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };

const ROUTES: Route[] = [
  ...MIGRATION_ROUTES,
  ...PLAN_ROUTES,
  ...SCHEDULE_ROUTES,
  ...DASHBOARD_ROUTES,
  route({
    name: 'getOpenApi',
    method: 'GET',
    path: 'openapi.json',
    summary: 'This document.',
    anonymous: true,
    status: 200,
    response: openApiDocument,
    handle: () => Promise.resolve({ jsonBody: openApiOf(ROUTES) }),
  }),
];

async function answer(
  called: Route,
  request: HttpRequest,
  context: InvocationContext,
): Promise<HttpResponseInit> {
  const params = called.params && parseWith(called.params, { ...request.params }, 'path');
  const query = called.query && parseWith(called.query, Object.fromEntries(request.query), 'query');
  const body = called.body && parseWith(called.body.schema, await bodyOf(request), called.body.name);
  const response = await called.handle({ ...(await invocationOf(context)), params, query, body });
  return { status: called.status, ...response };
}

for (const each of ROUTES) {
  app.http(each.name, {
    route: each.path,
    methods: [each.method],
    authLevel: each.anonymous ? 'anonymous' : 'function',
    extraInputs: [df.input.durableClient()],
    async handler(request, context) {
      const response = await answer(each, request, context).catch((error: unknown) =>
        problemOf(error, logTo(context), context.invocationId),
      );
      return { ...response, headers: { ...HEADERS, ...response.headers } };
    },
  });
}
