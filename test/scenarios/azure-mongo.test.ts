import assert from 'node:assert/strict';
import { after, it } from 'node:test';
import { MongoClient } from 'mongodb';
import { startMongod } from '../../local/servers/mongod.js';
import { entraOptions } from '../../shared/mongo/client.js';
import { jobNamed, startAzureApp } from '../support/azure-app.js';
import { startMongoStage } from '../support/mongo-stage.js';

const [FIRST, SECOND, WRONG, ENTRA] = ['first:p@ss/word', 'second-password', 'wrong-password', 'entra-token'];
const mongod = await startMongod({ auth: { username: 'root', password: 'root-password' } });
const admin = new MongoClient(mongod.uri);
await admin.db('admin').command({ createUser: 'ferry', pwd: FIRST, roles: ['root'] });
const stage = await startMongoStage(mongod.uri);
const targetWith = (password: string) =>
  `mongodb://ferry:${encodeURIComponent(password)}@127.0.0.1:${stage.simulator.port}/?authSource=admin`;
const scopes: string[] = [];
const entraToken = async (scope: string) => (
  scopes.push(scope),
  { token: ENTRA, expiresOnTimestamp: Date.now() + 600_500 }
);
const app = await startAzureApp(
  {
    ...stage.secrets,
    target: targetWith(FIRST),
    wrong: targetWith(WRONG),
    vcore: `mongodb://127.0.0.1:${mongod.port}/`,
  },
  { entraToken },
);
after(async () => {
  await app.close();
  await Promise.all([stage.stop(), admin.close()]);
  await mongod.stop();
});

it('copies MongoDB from an HTTP call, through Key Vault, Azurite and the simulator', async () => {
  const posted = await app.call(
    'POST',
    '/api/migrations',
    jobNamed('shop', { datasets: await stage.seed('orders', 1000) }),
  );
  assert.equal(posted.status, 202);
  const { state, totals } = await app.settled(posted.body.id);
  assert.deepEqual([state, totals.read, totals.written], ['completed', 1000, 1000]);
  await stage.assertIdentical('orders');
  assert.equal(app.vault.reads(), 2);
  const done = app.seen.logs.map((line) => JSON.parse(line)).find(({ event }) => event === 'range.done');
  assert.ok(done.migration === 'shop-1' && done.dataset.endsWith('.orders') && done.range);
});

it('copies MongoDB from the timer', async () => {
  const job = jobNamed('nightly', { datasets: await stage.seed('items', 200) });
  await app.call('PUT', '/api/schedules/once', { job, at: new Date().toISOString() });
  await app.tick();
  assert.equal((await app.settled('nightly-1')).state, 'completed');
  await stage.assertIdentical('items');
  await app.tick();
  assert.equal((await app.report('nightly')).id, 'nightly-1');
});

it('follows a new budget while it runs', async () => {
  // At this budget it would take an hour.
  const job = jobNamed('slow', { datasets: await stage.seed('slow', 2000), budget: { ruPerSecond: 5 } });
  const copying = new Promise((resolve) =>
    stage.simulator.intercept(({ command }) => void (command === 'insert' && resolve(0))),
  );
  await app.call('POST', '/api/migrations', job);
  await copying;
  await app.call('PATCH', '/api/migrations/slow', { budget: {} });
  assert.equal((await app.settled('slow')).state, 'completed');
  await stage.assertIdentical('slow');
});

it('survives a password that is rotated during the copy', async () => {
  const job = jobNamed('rotated', {
    datasets: await stage.seed('rotated', 600),
    maxBatchSize: 50,
    giveUpAfterSeconds: 30,
  });
  let inserts = 0;
  stage.simulator.intercept(async ({ command }) => {
    if (command !== 'insert' || ++inserts !== 4) return undefined;
    await admin.db('admin').command({ updateUser: 'ferry', pwd: SECOND });
    app.vault.set('target', targetWith(SECOND));
    stage.simulator.down();
    stage.simulator.up();
    return undefined;
  });
  await app.call('POST', '/api/migrations', job);
  const { state, totals, error } = await app.settled('rotated');
  assert.deepEqual(
    [error, state, totals.read, totals.written + totals.alreadyPresent],
    [undefined, 'completed', 600, 600],
  );
  assert.match(app.seen.logs.join(), /target: the sign-in was refused/);
  await stage.assertIdentical('rotated');
});

it('offers an Entra token to the target, which a community mongod cannot accept', async () => {
  const { OIDC_CALLBACK } = entraOptions(entraToken).authMechanismProperties!;
  assert.equal((await OIDC_CALLBACK!({} as never)).accessToken, ENTRA);
  scopes.length = 0;
  const job = jobNamed('entra', { datasets: [{ from: 'a.b' }], target: { secret: 'vcore', auth: 'entra' } });
  await app.call('POST', '/api/migrations', job);
  assert.match((await app.settled('entra')).error.message, /^target: .*MONGODB-OIDC/);
  assert.deepEqual(new Set(scopes), new Set(['https://ossrdbms-aad.database.windows.net/.default']));
});

it('shows no password anywhere, even after a refused sign-in', async () => {
  const job = jobNamed('refused', { datasets: [{ from: 'a.b' }], target: { secret: 'wrong' } });
  await app.call('POST', '/api/migrations', job);
  assert.match((await app.settled('refused')).error.message, /sign-in was refused/);
  assert.equal((await app.call('POST', '/api/plans?wait=60', job)).body.state, 'failed');
  await app.assertNeverShown(FIRST, SECOND, WRONG, ENTRA);
  await assert.rejects(app.assertNeverShown('refused-1'), /A secret is in/);
});
