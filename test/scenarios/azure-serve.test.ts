import assert from 'node:assert/strict';
import { after, it } from 'node:test';
import { RemoteOperations } from '../../local/remote-operations.js';
import { Migrations } from '../../shared/migration/migrations.js';
import { openSqliteStore } from '../../shared/store/sqlite-store.js';
import { testJob } from '../support/app.js';
import { cli, startCli, tempFolder, until, writeJob } from '../support/cli.js';
import { startMongoStage } from '../support/mongo-stage.js';
import { startWebhook } from '../support/webhook.js';
import { windowIn } from '../support/window.js';

const [stage, hook] = await Promise.all([startMongoStage(), startWebhook()]);
const state = tempFolder();
const store = openSqliteStore(state);
const migrations = new Migrations(store);
after(() => Promise.all([stage.stop(), hook.stop(), store.close()]));
const env = {
  RANGEFERRY_STATE: state,
  RANGEFERRY_API_KEY: '',
  RANGEFERRY_SECRET_SOURCE: stage.secrets.source,
  RANGEFERRY_SECRET_TARGET: stage.secrets.target,
  RANGEFERRY_SECRET_HOOK: hook.url,
};

function start(...args: string[]) {
  const started = startCli(args, env);
  after(() => started.child.kill('SIGKILL'));
  return started;
}

async function serve() {
  const server = start('serve', '--port', '0', '--json');
  await until('it listens', () => server.output.stdout.endsWith('}\n'));
  const { url, key } = JSON.parse(server.output.stdout);
  const remote = (...args: string[]) => cli([...args, '--url', url], { RANGEFERRY_API_KEY: key });
  const stop = async () => (server.child.kill('SIGINT'), (await server.ended).code);
  return { url, remote, stop, operations: new RemoteOperations(url, { RANGEFERRY_API_KEY: key }) };
}

const reaches = (name: string, state: string) =>
  until(`${name} is ${state}`, async () => (await migrations.latest(name))?.state === state);
const copying = (name: string) =>
  until(`${name} is copying`, () => stage.target.collection(name).countDocuments());
const slowly = { maxRecordsPerSecond: 5 };
const speedUp = (id: string) => migrations.update(id, ({ limits }) => void delete limits.maxRecordsPerSecond);

it('drives a served app with --url', async () => {
  const { url, remote, stop, operations } = await serve();
  const job = testJob({ name: 'remote', datasets: await stage.seed('remote', 50) });
  const path = writeJob(job);
  assert.equal((await remote('plan', path, '--json')).json().estimate.records, 50);
  const run = await remote('run', path, '--json');
  assert.deepEqual([run.code, run.json().totals.written], [0, 50]);
  await stage.assertIdentical('remote');
  assert.equal((await remote('status', '--json')).json()[0].id, 'remote-1');

  const flags = await remote('resume', 'remote', '--from', stage.secrets.source);
  assert.deepEqual([flags.code, /cannot go with --url/.test(flags.stderr)], [2, true]);
  await assert.rejects(operations.pause('remote'), { kind: 'conflict' });
  await assert.rejects(operations.report('..'), { kind: 'not-found' });
  await assert.rejects(
    new RemoteOperations(url, { RANGEFERRY_API_KEY: 'wrong' }).report('remote'),
    /RANGEFERRY_API_KEY/,
  );
  assert.deepEqual(await operations.rejects('remote', { limit: 5 }), { items: [] });
  await operations.forget('remote');
  assert.equal(await stop(), 0);
});

it('refuses an address that would show the key, before any request', () => {
  const open =
    (url: string, key = 'some-key') =>
    () =>
      new RemoteOperations(url, { RANGEFERRY_API_KEY: key });
  assert.throws(open('http://app.example.invalid'), /https/);
  assert.throws(open('https://app.example.invalid/?code=some-key'), /address alone/);
  assert.throws(open('https://app.example.invalid', ''), /RANGEFERRY_API_KEY/);
});

it('sends the bearer token, and follows no redirect', async () => {
  const operations = new RemoteOperations(hook.url, {
    RANGEFERRY_API_KEY: 'some-key',
    RANGEFERRY_API_TOKEN: 'some-token',
  });
  hook.answers.push(307);
  await assert.rejects(operations.setBudget('a', {}), /HTTP 307/);
  assert.deepEqual(hook.authorizations, ['Bearer some-token']);
  hook.posts.length = 0;
});

it('hands its migrations to the next serve, which leaves those of terminals and flags alone', async () => {
  const first = await serve();
  await first.operations.start(
    testJob({ name: 'served', datasets: await stage.seed('served', 600), ...slowly }),
  );
  const [{ from }] = await stage.seed('flags', 600);
  const { source, target } = stage.secrets;
  const flags = start(
    'run',
    '--from',
    source,
    '--to',
    target,
    '--include',
    from,
    '--name',
    'flags',
    '--ru',
    '10',
  );
  const night = testJob({
    name: 'night',
    datasets: await stage.seed('night', 20),
    window: windowIn(3),
    notify: 'hook',
  });
  const terminal = start('run', writeJob(night));
  await Promise.all([copying('served'), copying('flags'), reaches('night', 'paused')]);
  flags.child.kill('SIGKILL');
  assert.equal(await first.stop(), 0);
  assert.equal((await migrations.find('served')).state, 'paused');

  await speedUp('served-1');
  const second = await serve();
  await reaches('served', 'completed');
  await stage.assertIdentical('served');
  assert.equal((await second.operations.report('flags')).interrupted, true);
  assert.equal(await second.stop(), 0);

  await until('it says why it waits', () => /Waiting for its window/.test(terminal.output.stderr));
  await migrations.update('night-1', ({ limits }) => void (limits.window = windowIn(0)));
  assert.equal((await terminal.ended).code, 0);
  await stage.assertIdentical('night');
  assert.deepEqual(
    hook.posts.map(({ id }) => id),
    ['night-1'],
  );
});

it("takes Ctrl-C in a terminal that waits for its window as a person's pause", async () => {
  const terminal = start(
    'run',
    writeJob(testJob({ name: 'left', datasets: await stage.seed('left', 5), window: windowIn(3) })),
  );
  await reaches('left', 'paused');
  terminal.child.kill('SIGINT');
  assert.equal((await terminal.ended).code, 1);
  assert.equal((await migrations.find('left')).run.pausedBy, undefined);
});
