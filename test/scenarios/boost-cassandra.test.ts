import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startCassandraSimulator } from '../../local/simulator/cassandra/simulator.js';
import { fill, testKeyspace } from '../shared/cassandra/harness.js';
import { migrate } from '../support/app.js';
import { cli, startCli, tempFolder, writeJob } from '../support/cli.js';
import { foundIn, planOf } from '../support/plan.js';

const { server, judge, from, to, defer } = await testKeyspace('Boost');
const target = await startCassandraSimulator({ upstream: server.uri });
defer(() => target.stop());
const uris = { source: server.uri, target: target.uri };
const datasets = [{ from: `${from}.users`, to: `${to}.users` }];
const table = `"${from}".users`;
await judge.run(
  `CREATE TABLE ${table} (id int PRIMARY KEY, "Order" text, tags map<text, int>, price decimal)`,
  `CREATE INDEX "By_order" ON ${table} ("Order")`,
  `CREATE INDEX by_tag ON ${table} (keys(tags))`,
  `CREATE INDEX by_price ON ${table} (price)`,
);
await fill(judge, 50, (n) => `INSERT INTO ${table} (id, "Order") VALUES (${n}, 'o${n}')`);

const ruPerSecond = () => target.throughputOf(`${to}.users`)?.ruPerSecond;
async function assertAsCreated() {
  const rows = await judge.query(
    `SELECT JSON index_name, options FROM system_schema.indexes WHERE keyspace_name = '${to}'`,
  );
  const indexes = rows
    .map(([json]) => JSON.parse(String(json)))
    .map((row) => `${row.index_name} ${row.options.target}`);
  assert.deepEqual(indexes.sort(), ['By_order "Order"', 'by_tag keys(tags)']);
  assert.equal(ruPerSecond(), 400);
}

// In order: the first test creates the table that the others find.
test('a new table is boosted for the copy, and gets the indexes that Cosmos DB can build after it', async () => {
  const job = { datasets, boost: { ruPerSecond: 4000 } };
  const seen: string[] = [];
  target.intercept(
    ({ kind, query }) =>
      void seen.push(/INDEX/.test(query) ? 'index' : kind === 'write' ? `write ${ruPerSecond()}` : kind),
  );
  assert.deepEqual(
    foundIn(await planOf(uris, job), 'users').filter((found) => /index/.test(found)),
    ['warning unsupported-index'],
  );
  assert.deepEqual(new Set(seen), new Set(['read']), 'the plan only reads');
  const { report } = await migrate(uris, job);
  assert.equal(report.state, 'completed', report.error?.message);
  assert.deepEqual([...new Set(seen.filter((each) => /write|index/.test(each)))], ['write 4000', 'index']);
  await judge.assertIdentical(datasets[0].from, datasets[0].to);
  await assertAsCreated();
});

test('a boost of a table that exists needs its throughput stated', async () => {
  const plan = await planOf(uris, { datasets, boost: { ruPerSecond: 4000 }, onConflict: 'replace' });
  assert.ok(foundIn(plan, 'users').includes('blocker boost-needs-original'));
  assert.match(plan.costs.assumptions.join(), /400 RU\/s are assumed/);
});

test('killed while boosted and without its indexes, the table is put back by a cancel', async () => {
  const secrets = { source: { secret: 'source' }, target: { secret: 'target' } };
  const job = {
    name: 'test',
    ...secrets,
    datasets,
    onConflict: 'replace',
    indexes: 'suspend',
    boost: { ruPerSecond: 4000, restoreTo: 400 },
  };
  const env = {
    RANGEFERRY_SECRET_SOURCE: uris.source,
    RANGEFERRY_SECRET_TARGET: uris.target,
    RANGEFERRY_STATE: tempFolder(),
  };
  const first = startCli(['run', writeJob(job)], env);
  let drops = 0;
  target.intercept(({ kind, query }) => {
    if (query.startsWith('DROP INDEX')) drops++;
    if (kind === 'write' && drops === 2) first.child.kill('SIGKILL');
    return undefined;
  });
  assert.deepEqual([(await first.ended).code, ruPerSecond()], [null, 4000], first.output.stderr);
  target.intercept();
  assert.equal((await cli(['cancel', 'test', '--json'], env)).json().state, 'cancelled');
  await assertAsCreated();
});
