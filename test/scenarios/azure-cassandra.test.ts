import assert from 'node:assert/strict';
import { it } from 'node:test';
import { startCassandraSimulator } from '../../local/simulator/cassandra/simulator.js';
import { fill, testKeyspace } from '../shared/cassandra/harness.js';
import { jobNamed, startAzureApp } from '../support/azure-app.js';
import '../support/cassandra.js';

const [FIRST, SECOND] = ['first-cql-password', 'second-cql-password'];
const { server, judge, from, to, defer } = await testKeyspace('azure');
await judge.run(`CREATE TABLE ${from}.readings (device int, at int, value text, PRIMARY KEY (device, at))`);
await fill(
  judge,
  600,
  (n) => `INSERT INTO ${from}.readings (device, at, value) VALUES (${n % 60}, ${n}, 'v${n}')`,
);
const credentials = { username: 'ferry', password: FIRST };
const simulator = await startCassandraSimulator({ upstream: server.uri, tls: true, credentials });
defer(() => simulator.stop());
const app = await startAzureApp({ source: server.uri, target: simulator.uri });
defer(() => app.close());

const jobInto = (name: string) =>
  jobNamed(name, {
    datasets: [{ from: `${from}.readings`, to: `${to}.${name}`, throughput: 10_000 }],
    giveUpAfterSeconds: 60,
  });

async function assertCopied(name: string) {
  const { state, totals, error } = await app.settled(name);
  assert.deepEqual(
    [error, state, totals.read, totals.written + totals.alreadyPresent],
    [undefined, 'completed', 600, 600],
  );
  await judge.assertIdentical(`${from}.readings`, `${to}.${name}`);
}

it('copies Cassandra from an HTTP call, through Key Vault, Azurite and the simulator', async () => {
  assert.equal((await app.call('POST', '/api/migrations', jobInto('posted'))).status, 202);
  await assertCopied('posted');
});

it('copies Cassandra from the timer, through a key that is rotated during the copy', async () => {
  const { reached, release } = app.hold('copy');
  await app.call('PUT', '/api/schedules/once', { job: jobInto('timed'), at: new Date().toISOString() });
  await app.tick();
  await reached;
  const reads = app.vault.reads();
  simulator.configure({ credentials: { ...credentials, password: SECOND } });
  app.vault.set('target', simulator.uri);
  await simulator.down();
  await simulator.up();
  release();
  await assertCopied('timed');
  assert.ok(app.vault.reads() > reads);
  await app.assertNeverShown(FIRST, SECOND);
});
