import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { DAY, gate, hostWith, timerIn, until } from './fixture.js';

const headers = { 'x-functions-key': 'the-key' };

async function serve(t, bodies = {}, options = {}) {
  const host = await hostWith(t, bodies, options);
  return (await host.listen({ port: 0, apiKey: 'the-key', timers: false })).url;
}

async function assertProblem(response, status) {
  assert.equal(response.status, status);
  assert.equal(response.headers.get('content-type'), 'application/problem+json');
  const problem = await response.json();
  assert.equal(problem.status, status);
  return problem;
}

async function clientOf(t, bodies) {
  let client;
  const host = await hostWith(t, { ...bodies, tick: (given) => void (client = given) });
  await host.fireTimer('tick');
  return { host, client };
}

test('routes match by template, the most specific first', async (t) => {
  const url = await serve(t);
  const get = async (path, init) => (await fetch(`${url}/api/${path}`, init)).json();
  assert.deepEqual(await get('Items/a%20B/?q=1'), { name: 'item', params: { id: 'a B' }, query: '1' });
  assert.equal((await get('items/newest')).name, 'newest');
  assert.equal((await get('items/newest', { method: 'DELETE' })).name, 'item');
  assert.deepEqual((await get('files/a/b.txt')).params, { path: 'a/b.txt' });
  assert.deepEqual((await get('files')).params, {});
  assert.deepEqual((await get('pages')).params, {});
  assert.deepEqual((await get('pages/2')).params, { page: '2' });
  for (const path of ['/api/items', '/api/items/a/b', '/items/a', '/'])
    await assertProblem(await fetch(url + path), 404);
  await assertProblem(await fetch(`${url}/api/items/%E0`), 400);
  const refused = await fetch(`${url}/api/items/a`, { method: 'PUT' });
  await assertProblem(refused, 405);
  assert.equal(refused.headers.get('allow'), 'DELETE, GET');
});

test('a guarded route needs the key, and passes bytes and headers both ways', async (t) => {
  let calls = 0;
  const url = await serve(t, {
    async http(request) {
      calls++;
      return {
        status: 201,
        headers: { location: request.headers.get('x-note') },
        body: await request.arrayBuffer(),
      };
    },
  });
  const post = (init) => fetch(`${url}/api/guarded`, { method: 'POST', ...init });
  await assertProblem(await post(), 401);
  for (const key of ['', 'the-ke', 'the-kez'])
    await assertProblem(await post({ headers: { 'x-functions-key': key } }), 401);
  assert.equal(calls, 0);
  const body = randomBytes(1024 * 1024);
  const response = await post({ headers: { ...headers, 'x-note': '/there' }, body });
  assert.deepEqual([response.status, response.headers.get('location')], [201, '/there']);
  assert.ok(body.equals(Buffer.from(await response.arrayBuffer())));
});

test('an oversized body is refused before it has ended', async (t) => {
  const url = await serve(t, { http: () => assert.fail('the function ran') });
  for (const [declared, sent] of [
    [{ 'content-length': 2 ** 30 }, 1],
    [{}, 1024 * 1024 + 1],
  ]) {
    const upload = request(`${url}/api/guarded`, { method: 'POST', headers: { ...headers, ...declared } });
    upload.write(Buffer.alloc(sent));
    const [response] = await once(upload, 'response');
    assert.equal((await json(response)).status, 413);
    upload.destroy();
  }
  await assertProblem(
    await fetch(`${url}/api/guarded`, { method: 'POST', headers, body: Buffer.alloc(8e6) }),
    413,
  );
});

test('only its own Host header is answered', async (t) => {
  const url = await serve(t);
  const { port } = new URL(url);
  const expected = { [`localhost:${port}`]: 200, [`other.invalid:${port}`]: 421, localhost: 421 };
  for (const [host, status] of Object.entries(expected)) {
    const [response] = await once(request(`${url}/api/pages`, { headers: { host } }).end(), 'response');
    assert.equal(response.resume().statusCode, status);
  }
});

test("a function's error goes to the log and not to the caller", async (t) => {
  const logs = [];
  const url = await serve(
    t,
    { http: () => Promise.reject(new Error('private')) },
    { log: (entry) => logs.push(entry) },
  );
  const problem = await assertProblem(await fetch(`${url}/api/guarded`, { method: 'POST', headers }), 500);
  assert.doesNotMatch(JSON.stringify(problem), /private|\.ts/);
  assert.deepEqual(logs, [
    { level: 'error', functionName: 'guarded', message: "Function 'guarded' failed: private" },
  ]);
});

test('listen refuses a busy port and an empty key', async (t) => {
  const port = Number(new URL(await serve(t)).port);
  const host = await hostWith(t, {});
  await assert.rejects(host.listen({ port, apiKey: 'key' }), /in use. Choose another port/);
  await assert.rejects(host.listen({ port: 0, apiKey: '' }), /key is empty/);
});

test('a request under way is answered before close ends', async (t) => {
  const arrived = gate();
  const host = await hostWith(t, { http: () => (arrived.open(), sleep(30, { body: 'läte' })) });
  const { url } = await host.listen({ port: 0, apiKey: 'the-key', timers: false });
  const response = fetch(`${url}/api/guarded`, { method: 'POST', headers });
  await arrived.opened;
  await host.close();
  assert.equal(await (await response).text(), 'läte');
});

test('fireTimer passes isPastDue and the failure', async (t) => {
  const host = await hostWith(t, {
    tick: (_, timer) => Promise.reject(new Error(`late: ${timer.isPastDue}`)),
  });
  await assert.rejects(host.fireTimer('tick'), /late: false/);
  await assert.rejects(host.fireTimer('tick', { isPastDue: true }), /late: true/);
});

test('a scheduled timer never overlaps itself, and goes on after a failure', async (t) => {
  let ticks = 0;
  const release = gate();
  const tick = () => (++ticks === 1 ? release.opened.then(() => assert.fail('first tick')) : undefined);
  const host = await hostWith(t, { tick });
  await host.listen({ port: 0, apiKey: 'key' });
  await until(() => ticks > 0);
  await sleep(1200);
  const whileBlocked = ticks;
  release.open();
  assert.equal(whileBlocked, 1);
  await until(() => ticks > 1);
});

test('the durable client starts, queries, terminates and purges', async (t) => {
  const { host, client } = await clientOf(t, {
    *main(df) {
      df.setCustomStatus({ step: 1 });
      return yield df.callSubOrchestrator('child', df.getInput(), `${df.instanceId}-child`);
    },
    *child(df) {
      yield timerIn(df, df.getInput()?.ms ?? 0);
      return { input: df.getInput() };
    },
  });
  const ids = async (filter) => (await client.getStatusBy(filter)).map(({ instanceId }) => instanceId);
  await assert.rejects(client.getStatus('slow'), /HTTP 404/);
  await assert.rejects(client.terminate('slow', 'why'), /No instance/);

  const quick = await client.startNew('main');
  await until(async () => (await client.getStatus(quick)).runtimeStatus === 'Completed');
  const { output, customStatus } = await client.getStatus(quick);
  assert.deepEqual([output, customStatus], [{ input: null }, { step: 1 }]);
  assert.deepEqual(await ids({}), [quick], 'a finished child is forgotten');

  await client.startNew('main', { instanceId: 'slow', input: { ms: DAY } });
  await assert.rejects(client.startNew('main', { instanceId: 'slow' }), /409.*already running/);
  await until(async () => (await ids({ runtimeStatus: ['Running'] })).length === 2);
  assert.deepEqual(await ids({ createdTimeFrom: new Date(Date.now() + DAY) }), []);
  assert.deepEqual(await ids({ createdTimeTo: new Date(0) }), []);
  assert.equal((await client.purgeInstanceHistory('slow')).instancesDeleted, 0);

  await client.terminate('slow', 'enough');
  await client.terminate('slow', 'again');
  assert.equal((await client.getStatus('slow')).output, 'enough');
  assert.deepEqual(await ids({ runtimeStatus: ['Running'] }), ['slow-child']);
  host.skipTimers();
  await until(async () => (await ids({})).length === 2);
  assert.equal((await client.getStatus('slow')).runtimeStatus, 'Terminated');

  const filter = { createdTimeFrom: new Date(0), runtimeStatus: ['Terminated'] };
  assert.equal((await client.purgeInstanceHistoryBy(filter)).instancesDeleted, 1);
  assert.equal((await client.purgeInstanceHistory(quick)).instancesDeleted, 1);
  assert.equal((await client.purgeInstanceHistory(quick)).instancesDeleted, 0);
  assert.deepEqual(await ids({}), []);
});

test("the durable client's endpoint needs its key, and proxy variables do not divert it", async (t) => {
  const proxy = createServer((_, response) => response.writeHead(502).end()).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  const environment = process.env;
  t.after(() => {
    process.env = environment;
    proxy.close();
  });
  process.env = { http_proxy: `http://127.0.0.1:${proxy.address().port}` };

  const { client } = await clientOf(t, {});
  assert.deepEqual(await client.getStatusAll(), []);
  await assertProblem(await fetch(new URL('/wrong/instances/', client.clientData.rpcBaseUrl)), 404);
});
