import assert from 'node:assert/strict';
import { after, it } from 'node:test';
import { z } from 'zod';
import { jobNamed, startAzureApp } from '../../support/azure-app.js';
import { until } from '../../support/cli.js';
import { startMongoStage } from '../../support/mongo-stage.js';

const PASSWORD = 'hunter2-in-a-request';
const stage = await startMongoStage();
const app = await startAzureApp({ ...stage.secrets, 'no-uri': `just-${PASSWORD}` });
after(() => app.close().finally(() => stage.stop()));
const { call } = app;
const job = jobNamed('good', { datasets: [{ from: 'a.b' }] });
const openApi = (await call('GET', '/api/openapi.json', undefined, null)).body;

/** Calls a route, and holds its answer to what the OpenAPI document says of it. */
async function documented(method: string, template: string, id: string, body?: unknown, query = '') {
  const answer = await call(method, template.replace(/\{\w+\}/, id) + query, body);
  const response = openApi.paths[template][method.toLowerCase()].responses[answer.status];
  assert.ok(response, `${method} ${template} answered ${answer.status} ${answer.text}`);
  if (response.content) z.fromJSONSchema(response.content['application/json'].schema).parse(answer.body);
  assert.equal(answer.headers.has('location'), response.headers !== undefined);
  return answer;
}

function assertProblem(answer: Awaited<ReturnType<typeof call>>, status: number, detail: RegExp) {
  assert.equal(answer.status, status, answer.text);
  assert.equal(answer.headers.get('content-type'), 'application/problem+json');
  assert.match(answer.body.detail, detail);
}

it('wants the key on every route but the OpenAPI document', async () => {
  const routes = Object.entries<object>(openApi.paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => [method.toUpperCase(), path.replace(/\{\w+\}/, 'x')]),
  );
  assert.ok(routes.length > 20);
  for (const [method, path] of routes.filter(([, path]) => !/openapi|dashboard/.test(path))) {
    for (const key of [null, 'wrong']) assertProblem(await call(method, path, undefined, key), 401, /key/);
  }
});

it('documents a request by the schema that validates it', () => {
  const { schema } = openApi.paths['/api/migrations'].post.requestBody.content['application/json'];
  assert.deepEqual(schema.required, ['name', 'source', 'target', 'datasets']);
  assert.equal(schema.additionalProperties, false);
  assert.doesNotMatch(JSON.stringify(openApi), /"\$ref":"#\/(?!components)/);
  assert.equal(openApi.paths['/api/migrations'].get.parameters[1].schema.maximum, 200);
});

it('refuses a bad job, naming the field and never the value', async () => {
  const filtered = (filter: object) => ({ ...job, datasets: [{ from: 'a.b', filter }] });
  const cases: [unknown, RegExp][] = [
    [`{"name": ${PASSWORD}}`, /not valid JSON/],
    ['{"name": "a",', /not valid JSON/],
    ['{"name": "a", "name": "b"}', /twice/],
    [Buffer.from([0x7b, 0xff, 0x7d]), /UTF-8/],
    [undefined, /name: is required/],
    [[job], /job/],
    [{ ...job, budgett: 1 }, /budgett: unknown field/],
    [{ ...job, name: '../x' }, /name: /],
    [{ ...job, source: `mongodb://u:${PASSWORD}@h` }, /source: /],
    [{ ...job, source: { secret: `mongodb://u:${PASSWORD}@h` } }, /source\.secret: /],
    [{ ...job, target: { secret: 't', uri: `mongodb://u:${PASSWORD}@h` } }, /target\.uri: unknown/],
    [{ ...job, notify: `https://h/${PASSWORD}` }, /notify: /],
    [{ ...job, window: { from: '22:00', to: '06:00', timeZone: 'Mars/Base' } }, /window\.timeZone: /],
    [{ ...job, window: { from: '22:00', to: '22:00' } }, /window: /],
    [filtered({ $where: 'true' }), /filter: .*code/],
    [filtered({ $or: [{ $expr: { $function: {} } }] }), /filter: .*code/],
    [filtered({ $expr: { $accumulator: {} } }), /filter: .*code/],
    [filtered(JSON.parse(`${'{"a":'.repeat(70)}1${'}'.repeat(70)}`)), /64 levels/],
    ['['.repeat(400_000) + ']'.repeat(400_000), /64 levels/],
  ];
  for (const [body, detail] of cases) assertProblem(await call('POST', '/api/migrations', body), 400, detail);
  for (const path of ['/api/plans', '/api/verifications'])
    assertProblem(await call('POST', path, filtered({ $where: 'true' })), 400, /filter: /);
  assertProblem(await call('POST', '/api/migrations', ' '.repeat(1_100_000)), 413, /1 MB/);
  assert.deepEqual((await call('GET', '/api/migrations')).body, { items: [] });
});

it('limits the body itself, as Azure would take 210 MB', async () => {
  const { bodyOf, TooLarge } = await import('../../../functions/triggers/request-body.js');
  const request = new Request(app.url, { method: 'POST', body: ' '.repeat(1_100_000) });
  await assert.rejects(bodyOf(request as never), TooLarge);
});

it('refuses a bad id, page or schedule', async () => {
  assertProblem(await call('GET', '/api/migrations/a%20b'), 400, /id: /);
  assertProblem(await call('POST', '/api/migrations/a%2Fb/pause'), 400, /id: /);
  assertProblem(await call('GET', '/api/plans/x'), 400, /id: /);
  assertProblem(await call('GET', '/api/migrations/none'), 404, /"none"/);
  assertProblem(await call('GET', '/api/plans/1700000000000-00000000'), 404, /no plan/);
  assertProblem(await call('GET', '/api/migrations?limit=0'), 400, /limit: /);
  assertProblem(await call('GET', "/api/migrations?after=a'b"), 400, /after: /);
  assertProblem(
    await call('PATCH', '/api/migrations/x', { budget: { percent: 101 } }),
    400,
    /budget\.percent/,
  );
  assertProblem(await call('POST', '/api/migrations/x/verify', { mode: 'count' }), 400, /mode: unknown/);
  assertProblem(await call('PUT', '/api/schedules/a.b', { job, cron: '* * * * *' }), 400, /name: /);
  const schedules: [object, RegExp][] = [
    ...['61 * * * *', '* * *', '0 0 30 2 *', '2030-01-01T00:00:00', ''].map((cron): [object, RegExp] => [
      { cron },
      /cron: /,
    ]),
    [{}, /cron: /],
    [{ cron: '* * * * *', at: '2030-01-01T00:00:00Z' }, /cron: /],
    [{ cron: '* * * * *', timeZone: 'Paris' }, /timeZone: /],
    [{ at: '2030-01-01 22:00' }, /at: /],
    [{ at: '2001-01-01T00:00:00Z' }, /at: .*past/],
  ];
  for (const [when, detail] of schedules)
    assertProblem(await call('PUT', '/api/schedules/bad', { job, ...when }), 400, detail);
});

it('stores, lists and removes schedules', async () => {
  const path = '/api/schedules/{name}';
  const { body } = await documented('PUT', path, 'tokyo', { job, cron: '0 2 * * *', timeZone: 'Asia/Tokyo' });
  assert.match(body.nextAt, /T17:00:00/);
  assert.deepEqual((await documented('GET', path, 'tokyo')).body, body);
  assert.deepEqual((await documented('GET', '/api/schedules', '')).body.items, [body]);
  await documented('DELETE', path, 'tokyo');
  assertProblem(await call('GET', '/api/schedules/tokyo'), 404, /tokyo/);
});

it('plans in an activity, answering with the plan when it is ready in time', async () => {
  const planned = jobNamed('planned', { datasets: await stage.seed('planned', 30) });
  const { body } = await documented('POST', '/api/plans', '', planned, '?wait=60');
  assert.equal(body.estimate.records, 30);

  const { release } = app.hold('makePlan');
  const slow = await documented('POST', '/api/plans', '', planned, '?wait=0');
  assert.equal(slow.body.state, 'pending');
  release();
  await until('it is ready', async () => (await call('GET', slow.headers.get('location')!)).body.estimate);
  await documented('GET', '/api/plans/{id}', slow.body.id);
  assert.deepEqual(await stage.target.listCollections().toArray(), []);
});

it('makes one migration of a job that is posted many times at once, and steers it', async () => {
  const steered = jobNamed('steered', { datasets: await stage.seed('steered', 200, { ranges: 4 }) });
  await stage.source.collection('steered').insertMany([1, 2].map((n) => ({ n, big: 'x'.repeat(2_200_000) })));
  const { reached, release } = app.hold('copy');
  const posts = await Promise.all([1, 2, 3, 4].map(() => documented('POST', '/api/migrations', '', steered)));
  assert.deepEqual(
    new Set(posts.map(({ headers }) => headers.get('location'))),
    new Set(['/api/migrations/steered-1']),
  );
  assert.equal(posts.filter(({ body }) => !body.alreadyRunning).length, 1);
  await reached;
  assert.equal((await call('POST', '/api/migrations', steered)).body.alreadyRunning, true);
  assert.equal((await app.engine.migrations.find('steered')).run.number, 1);

  const at = (part = '') => `/api/migrations/{id}${part}`;
  assertProblem(await call('DELETE', '/api/migrations/steered'), 409, /Cancel it first/);
  assertProblem(await call('POST', '/api/migrations/steered/verify'), 409, /running/);
  const patched = await documented('PATCH', at(), 'steered', { budget: { percent: 90 } });
  assert.deepEqual(patched.body.budget, { percent: 90 });
  await documented('POST', at('/pause'), 'steered');
  release();
  assert.equal((await app.settled('steered')).state, 'paused');
  await documented('POST', at('/resume'), 'steered');
  const { state, totals } = await app.settled('steered');
  assert.deepEqual([state, totals.written, totals.rejected], ['completed', 200, 2]);

  const first = (await documented('GET', at('/rejects'), 'steered', undefined, '?limit=1')).body;
  const second = await call('GET', `/api/migrations/steered/rejects?after=${encodeURIComponent(first.next)}`);
  assert.equal(new Set([...first.items, ...second.body.items].map(({ key }) => key)).size, 2);
  const { cells } = (await documented('GET', at('/ranges'), 'steered')).body;
  assert.deepEqual(new Set(cells.map(({ done }: { done: number }) => done)), new Set([1]));
  for (const part of ['', '/samples', '/differences']) await documented('GET', at(part), 'steered');
  for (const verb of ['verify', 'repair', 'replay']) {
    assert.equal((await documented('POST', at(`/${verb}`), 'steered')).body.operation, verb);
    assert.equal((await app.settled('steered')).state, 'completed');
  }
  assert.equal((await documented('POST', '/api/verifications', '', steered)).body.id, 'steered-1');
  await app.settled('steered');
  assertProblem(await call('POST', '/api/migrations/steered/cancel'), 409, /completed/);
  await documented('DELETE', at(), 'steered-1');
  assertProblem(await call('GET', '/api/migrations/steered-1'), 404, /steered-1/);
  assert.equal(await stage.target.collection('steered').countDocuments(), 200);
});

it('never echoes a secret that is no connection string, and pages the list', async () => {
  for (const name of ['one', 'two']) {
    await call('POST', '/api/migrations', { ...job, name, source: { secret: 'no-uri' } });
    assert.match((await app.settled(name)).error.message, /source: .*not a connection string/);
  }
  const plan = await documented(
    'POST',
    '/api/plans',
    '',
    { ...job, target: { secret: 'no-uri' } },
    '?wait=60',
  );
  assert.deepEqual([plan.body.state, plan.body.error.refused], ['failed', true]);
  await documented('POST', '/api/migrations/{id}/cancel', 'one');
  assert.equal((await app.settled('one')).state, 'cancelled');

  const { items, next } = (await documented('GET', '/api/migrations', '', undefined, '?limit=1')).body;
  const rest = (await call('GET', `/api/migrations?after=${next}`)).body;
  assert.deepEqual(
    [...items, ...rest.items].map(({ id }) => id),
    ['one-1', 'two-1'],
  );
  await app.assertNeverShown(PASSWORD);
  assert.doesNotMatch(app.seen.responses.join(), /statusQueryGetUri|durabletask|[?&]code=/);
});

it("keeps an unforeseen error's text out of the answer", async (t) => {
  t.mock.method(app.store, 'list', () => Promise.reject(new Error('internal.example is down')));
  const answer = await call('GET', '/api/migrations');
  assertProblem(answer, 500, /log/);
  assert.doesNotMatch(answer.text, /internal\.example/);
  assert.match(app.seen.logs.at(-1)!, /request\.failed.*internal\.example/);
});

it('cuts an online migration over', async () => {
  const online = jobNamed('online', { datasets: await stage.seed('online', 20), mode: 'online' });
  await documented('POST', '/api/migrations', '', online);
  const report = async () => (await documented('GET', '/api/migrations/{id}', 'online')).body;
  await until('it syncs', async () => (await report()).state === 'syncing');
  await stage.source.collection('online').deleteOne({ n: 3 });
  const asked = await documented('POST', '/api/migrations/{id}/cutover', 'online');
  assert.deepEqual([asked.status, asked.body.sync.cutover], [202, 'asked']);
  await until('it has ended', async () => (await report()).state === 'completed');
  assert.match((await report()).sync.message, /^It is safe to switch/);
  await stage.assertIdentical('online');
});
