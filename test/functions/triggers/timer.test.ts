import assert from 'node:assert/strict';
import { after, afterEach, it } from 'node:test';
import { DurableClient } from 'durable-functions/lib/src/durableClient/DurableClient.js';
import { refOf } from '../../../shared/migration/migration.js';
import { jobNamed, startAzureApp } from '../../support/azure-app.js';
import { until } from '../../support/cli.js';
import { startMongoStage } from '../../support/mongo-stage.js';
import { HOOK_TOKEN, startWebhook } from '../../support/webhook.js';
import { windowIn } from '../../support/window.js';

const [stage, hook] = await Promise.all([startMongoStage(), startWebhook()]);
const app = await startAzureApp({
  ...stage.secrets,
  hook: hook.url,
  'plain-hook': `not a URL ${HOOK_TOKEN}`,
});
app.host.skipTimers();
after(() => app.close().finally(() => Promise.all([stage.stop(), hook.stop()])));
afterEach(() => delete app.hooks.runActivity);
const { migrations } = app.engine;

async function post(name: string, more: object = {}) {
  return app.call(
    'POST',
    '/api/migrations',
    jobNamed(name, { datasets: await stage.seed(name, 20), ...more }),
  );
}

/** Stands in for the passing of time. */
function moveWindow(id: string, hours: number) {
  return migrations.update(id, ({ limits }) => void (limits.window = windowIn(hours)));
}

const noticeOf = (id: string) =>
  until('the hook is settled', async () => {
    const { notice } = (await migrations.find(id)).run;
    return typeof notice === 'string' && notice;
  });

for (const [verb, state] of [
  [undefined, 'completed'],
  ['pause', 'paused'],
  ['cancel', 'cancelled'],
]) {
  it(`revives an orchestration that died on its way to ${state}`, async () => {
    const id = `${state}-1`;
    const { reached, release } = app.hold('copy');
    await post(state!);
    await reached;
    await app.tick();
    assert.equal((await migrations.find(id)).run.number, 1, 'A live one is left alone.');
    if (verb) await app.call('POST', `/api/migrations/${id}/${verb}`);
    app.hooks.runActivity = (name, _input, runHere) =>
      name === 'finish' ? Promise.reject(new Error('The instance is gone.')) : runHere();
    release();
    await until('it has died', async () => (await app.report(id)).interrupted);

    delete app.hooks.runActivity;
    await app.tick();
    assert.equal((await app.settled(id)).state, state);
    await app.tick();
    assert.equal((await migrations.find(id)).run.number, 2);
    if (!verb) await stage.assertIdentical(state!);
  });
}

it('takes a run that is not visible yet for alive, and one that could not be started for dead', async (t) => {
  const startNew = t.mock.method(DurableClient.prototype, 'startNew', async () => 'lost');
  await post('slow');
  await app.tick();
  assert.deepEqual([(await app.report('slow')).interrupted, startNew.mock.callCount()], [undefined, 1]);

  startNew.mock.mockImplementation(() => Promise.reject(new Error('The queue is down.')));
  const refused = await post('unstarted');
  assert.deepEqual([refused.status, (await app.report('unstarted')).interrupted], [503, true]);

  startNew.mock.restore();
  await migrations.update('slow-1', ({ run }) => void (run.startedAt -= 61_000));
  await app.tick();
  for (const name of ['slow', 'unstarted']) assert.equal((await app.settled(name)).state, 'completed');

  const getStatus = t.mock.method(DurableClient.prototype, 'getStatus');
  assert.ok((await app.call('GET', '/api/migrations')).body.items.length >= 2);
  assert.equal(getStatus.mock.callCount(), 0, 'Listing asks nothing about migrations that have ended.');
});

it('assesses a job outside its window, and copies only inside it', async () => {
  await post('nights', { window: windowIn(3) });
  const waiting = await app.settled('nights');
  assert.deepEqual([waiting.state, waiting.pausedBy, waiting.estimate.records], ['paused', 'window', 20]);
  await app.tick();
  assert.equal((await migrations.find('nights')).run.number, 1);
  assert.deepEqual(await stage.target.listCollections({ name: 'nights' }).toArray(), []);

  const { reached, release } = app.hold('copy');
  await moveWindow('nights-1', 0);
  await app.tick();
  await reached;
  await moveWindow('nights-1', 3);
  await app.tick();
  release();
  assert.equal((await app.settled('nights')).pausedBy, 'window');

  await moveWindow('nights-1', 0);
  await app.tick();
  assert.equal((await app.settled('nights')).state, 'completed');
  await stage.assertIdentical('nights');
});

it('never resumes what a person paused, even while it was waiting for its window', async () => {
  await post('held', { window: windowIn(3) });
  await app.settled('held');
  await app.call('POST', '/api/migrations/held/pause');
  await moveWindow('held-1', 0);
  await app.tick();
  const { state, pausedBy } = await app.report('held');
  assert.deepEqual([state, pausedBy], ['paused', undefined]);
});

it('calls the webhook once at each kind of end, and not at a pause', async () => {
  hook.answers.push(503);
  await post('told', { notify: 'hook' });
  assert.equal(await noticeOf('told'), 'sent');
  await app.host.invokeActivity('notify', refOf(await migrations.find('told')));
  assert.equal(hook.posts.length, 2, 'One refused try, and one that was taken.');
  assert.match(hook.posts[1].text, /told-1 completed.*20 written/);
  assert.equal(hook.posts[1].totals.written, 20);

  hook.posts.length = 0;
  await post('broken', { notify: 'hook', source: { secret: 'missing' } });
  await noticeOf('broken');
  await post('dropped', { notify: 'hook', window: windowIn(3) });
  await app.settled('dropped');
  await app.call('POST', '/api/migrations/dropped/cancel');
  await noticeOf('dropped');
  assert.deepEqual(
    hook.posts.map(({ id, state }) => `${id} ${state}`),
    ['broken-1 failed', 'dropped-1 cancelled'],
  );
});

it('gives up on a webhook that fails, without a change to the outcome or a sight of its URL', async () => {
  for (const [name, notify, answers] of [
    ['down', 'hook', [500, 500, 500]],
    ['moved', 'hook', [307]],
    ['garbled', 'plain-hook', []],
  ] as const) {
    hook.posts.length = 0;
    hook.answers.push(...answers);
    await post(name, { notify });
    assert.equal(await noticeOf(name), 'failed');
    assert.deepEqual([(await app.report(name)).state, hook.posts.length], ['completed', answers.length]);
  }
  assert.match(app.seen.logs.join(), /notify\.failed.*HTTP 500/);
  await app.assertNeverShown(HOOK_TOKEN);
});

it('makes up a call that died with its orchestration', async () => {
  hook.posts.length = 0;
  app.hooks.runActivity = (name, _input, runHere) =>
    name === 'notify' ? Promise.resolve({ next: 'done' }) : runHere();
  await post('late', { notify: 'hook' });
  await app.settled('late');
  await migrations.update('late-1', (migration) => void (migration.endedAt! -= 600_000));
  await app.tick();
  await app.tick();
  assert.deepEqual(
    hook.posts.map(({ id }) => id),
    ['late-1'],
  );
});

it('purges the histories that ended a week ago, and no others', async (t) => {
  const purge = t.mock.method(DurableClient.prototype, 'purgeInstanceHistoryBy');
  const purged = async () => {
    await app.store.delete('timer', ['purged']);
    await app.tick();
    return (await purge.mock.calls.at(-1)!.result)!.instancesDeleted;
  };
  await post('old');
  await app.settled('old');
  assert.equal(await purged(), 0);
  const inEightDays = Date.now() + 8 * 86_400_000;
  t.mock.method(Date, 'now', () => inEightDays);
  assert.ok((await purged()) > 0);
});
