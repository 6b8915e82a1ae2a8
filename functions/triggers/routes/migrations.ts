import type { HttpResponseInit } from '@azure/functions';
import * as z from 'zod';
import { budgetSchema, jobSchema } from '../../../shared/job/schema.js';
import { ID_OR_NAME, MIGRATION_NAME } from '../../../shared/migration/migrations.js';
import type { Report } from '../../../shared/migration/report.js';
import type { Operations } from '../../../shared/operations.js';
import { pageQuery } from '../paging.js';
import * as responses from '../responses.js';
import { json, route, type Route } from '../route.js';

const params = z.object({
  id: z
    .string()
    .regex(MIGRATION_NAME, "must be a migration's id or a job's name: letters, digits, - and _")
    .describe("A migration's id, or a job's name for its latest migration."),
});

const job = { name: 'job', schema: jobSchema };

const repairOptions = z.strictObject({
  deleteExtra: z.boolean().default(false).describe('Also delete records that are only in the target.'),
  force: z.boolean().default(false).describe('Go ahead after a cutover, or from another source.'),
  undo: z.boolean().optional().describe('Put back what the last repair overwrote or deleted.'),
});

const resumeOptions = z.strictObject({
  force: z.boolean().default(false).describe('Take the sync up again after a flawed cutover.'),
});

const cutoverOptions = z.strictObject({
  check: z.boolean().default(false).describe('Only rehearse, and answer with the proof. Nothing is changed.'),
  force: z.boolean().default(false).describe('Go ahead even if that deletes most of a dataset.'),
});

function accepted(report: Report, more?: object): HttpResponseInit {
  return { jsonBody: { ...report, ...more }, headers: { location: `/api/migrations/${report.id}` } };
}

/** POST /api/migrations/{id}/verb */
function action<Options>(
  verb: string,
  summary: string,
  act: (operations: Operations, id: string, options: Options) => Promise<Report>,
  // Refuses an option that it does not know, rather than doing something else than was asked.
  schema = z.strictObject({}) as z.ZodType<Options>,
): Route {
  return route({
    name: `${verb}Migration`,
    method: 'POST',
    path: `migrations/{id}/${verb}`,
    summary,
    params,
    body: { name: 'request', schema },
    status: 202,
    response: responses.report,
    handle: async ({ operations, params, body }) => accepted(await act(operations, params.id, body)),
  });
}

export const MIGRATION_ROUTES: Route[] = [
  route({
    name: 'startMigration',
    method: 'POST',
    path: 'migrations',
    summary: "Starts a migration, or resumes the job's unfinished one.",
    body: job,
    status: 202,
    response: responses.started,
    async handle({ operations, body }) {
      const { report, alreadyRunning } = await operations.start(body);
      return accepted(report, { alreadyRunning });
    },
  }),
  route({
    name: 'startVerification',
    method: 'POST',
    path: 'verifications',
    summary: 'Compares the two sides of a job, whoever made the copy.',
    body: job,
    status: 202,
    response: responses.report,
    handle: async ({ operations, body }) => accepted(await operations.verify(body)),
  }),
  route({
    name: 'listMigrations',
    method: 'GET',
    path: 'migrations',
    summary: 'Lists migrations, in the order of their ids.',
    query: pageQuery(50, 200, ID_OR_NAME),
    status: 200,
    response: responses.pageOf(responses.report),
    handle: ({ operations, query }) => json(operations.list(query)),
  }),
  route({
    name: 'getMigration',
    method: 'GET',
    path: 'migrations/{id}',
    summary: "A migration's report.",
    params,
    status: 200,
    response: responses.report,
    handle: ({ operations, params }) => json(operations.report(params.id)),
  }),
  route({
    name: 'changeMigration',
    method: 'PATCH',
    path: 'migrations/{id}',
    summary: 'Replaces the budget, with effect within seconds.',
    params,
    body: { name: 'change', schema: z.strictObject({ budget: budgetSchema }) },
    status: 200,
    response: responses.report,
    handle: ({ operations, params, body }) => json(operations.setBudget(params.id, body.budget)),
  }),
  route({
    name: 'deleteMigration',
    method: 'DELETE',
    path: 'migrations/{id}',
    summary: 'Forgets a completed or cancelled migration. Never touches a database.',
    params,
    status: 204,
    handle: ({ operations, params }) => operations.forget(params.id).then(() => ({})),
  }),
  route({
    name: 'listRejects',
    method: 'GET',
    path: 'migrations/{id}/rejects',
    summary: 'The records that the target would not take.',
    params,
    query: pageQuery(100, 1000),
    status: 200,
    response: responses.pageOf(responses.reject),
    handle: ({ operations, params, query }) => json(operations.rejects(params.id, query)),
  }),
  route({
    name: 'listDifferences',
    method: 'GET',
    path: 'migrations/{id}/differences',
    summary: 'What the last verification found.',
    params,
    query: pageQuery(100, 1000),
    status: 200,
    response: responses.pageOf(responses.difference),
    handle: ({ operations, params, query }) => json(operations.differences(params.id, query)),
  }),
  route({
    name: 'listKept',
    method: 'GET',
    path: 'migrations/{id}/kept',
    summary: 'The records of the target as they were before a repair overwrote or deleted them.',
    params,
    query: pageQuery(100, 1000),
    status: 200,
    response: responses.pageOf(responses.kept),
    handle: ({ operations, params, query }) => json(operations.kept(params.id, query)),
  }),
  route({
    name: 'getSamples',
    method: 'GET',
    path: 'migrations/{id}/samples',
    summary: 'Speed and budget over time, oldest first.',
    params,
    status: 200,
    response: responses.samples,
    handle: ({ operations, params }) => json(operations.samples(params.id)),
  }),
  route({
    name: 'getRanges',
    method: 'GET',
    path: 'migrations/{id}/ranges',
    summary: 'How far the ranges of the current pass have come.',
    params,
    status: 200,
    response: responses.rangeMap,
    handle: ({ operations, params }) => json(operations.ranges(params.id)),
  }),
  action('pause', 'Stops at a checkpoint, to be resumed.', (operations, id) => operations.pause(id)),
  action(
    'resume',
    'Goes on with a paused or failed migration.',
    (operations, id, options) => operations.resume(id, options),
    resumeOptions,
  ),
  action('cancel', 'Gives a migration up. What was copied stays.', (operations, id) => operations.cancel(id)),
  action(
    'cutover',
    'Ends an online migration, once the writes to its source have been stopped.',
    (operations, id, options) => operations.cutover(id, options),
    cutoverOptions,
  ),
  action('verify', 'Compares the two sides again.', (operations, id) => operations.perform(id, 'verify')),
  action('replay', 'Reads the rejects from the source again, and retries them.', (operations, id) =>
    operations.perform(id, 'replay'),
  ),
  route({
    name: 'repairMigration',
    method: 'POST',
    path: 'migrations/{id}/repair',
    summary: 'Rewrites what the last verification found missing or different.',
    params,
    body: { name: 'repair', schema: repairOptions },
    status: 202,
    response: responses.report,
    handle: async ({ operations, params, body }) =>
      accepted(await operations.perform(params.id, 'repair', body)),
  }),
];
