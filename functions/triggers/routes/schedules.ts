import * as z from 'zod';
import { nameSchema } from '../../../shared/job/schema.js';
import { ID_OR_NAME } from '../../../shared/migration/migrations.js';
import { Schedules, scheduleSchema } from '../../../shared/schedule/schedules.js';
import { pageQuery } from '../paging.js';
import * as responses from '../responses.js';
import { json, route, type Route } from '../route.js';

const params = z.object({ name: nameSchema });

export const SCHEDULE_ROUTES: Route[] = [
  route({
    name: 'listSchedules',
    method: 'GET',
    path: 'schedules',
    summary: 'Lists schedules, by name.',
    query: pageQuery(50, 200, ID_OR_NAME),
    status: 200,
    response: responses.pageOf(responses.schedule),
    handle: ({ engine, query }) => json(new Schedules(engine.store).list(query)),
  }),
  route({
    name: 'putSchedule',
    method: 'PUT',
    path: 'schedules/{name}',
    summary: 'Creates or replaces a schedule.',
    params,
    body: { name: 'schedule', schema: scheduleSchema },
    status: 200,
    response: responses.schedule,
    handle: ({ engine, params, body }) => json(new Schedules(engine.store).put(params.name, body)),
  }),
  route({
    name: 'getSchedule',
    method: 'GET',
    path: 'schedules/{name}',
    summary: 'A schedule, its next time, and what became of its last.',
    params,
    status: 200,
    response: responses.schedule,
    handle: ({ engine, params }) => json(new Schedules(engine.store).get(params.name)),
  }),
  route({
    name: 'deleteSchedule',
    method: 'DELETE',
    path: 'schedules/{name}',
    summary: 'Removes a schedule. A migration that it started goes on.',
    params,
    status: 204,
    handle: ({ engine, params }) => new Schedules(engine.store).delete(params.name).then(() => ({})),
  }),
];
