import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { fill, testKeyspace } from '../shared/cassandra/harness.js';
import { assertExit, assertProof, detailOf, type ProvingApp, provingApp } from '../support/proof.js';

const { server, judge, from, to } = await testKeyspace('quiet');
const plain = { source: server.uri, target: server.uri };
const ROWS = 'p int PRIMARY KEY, a int, tags set<int>';
const DAY = 'WITH default_time_to_live = 86400';

async function table(name: string, columns: string, options = '', settings = {}) {
  await judge.run(`CREATE TABLE ${from}.${name} (${columns}) ${options}`);
  return { from: `${from}.${name}`, to: `${to}.${name}`, ...settings };
}

/** Runs `write` ten times a second until the cutover has been answered. */
async function cutOverBeside(
  app: ProvingApp,
  write: (round: number) => string[],
  options?: { force: boolean },
) {
  const answered = new AbortController();
  const writing = (async () => {
    for (let round = 0; !answered.signal.aborted; round++)
      await Promise.all([judge.run(...write(round)), sleep(100)]);
  })();
  try {
    return await app.cutOver(options);
  } finally {
    answered.abort();
    await writing;
  }
}

test('every kind of write refuses a cutover, whatever the TTLs, the clock and `preserve`', async (t) => {
  const writes: Record<string, [options: string, settings: object, write: string]> = {
    row_deleted: [DAY, {}, 'DELETE FROM $t WHERE p = $n'],
    cell_deleted: [DAY, {}, 'DELETE a FROM $t WHERE p = $n'],
    element_deleted: [DAY, {}, 'UPDATE $t SET tags = tags - {1} WHERE p = $n'],
    backdated: [DAY, {}, 'UPDATE $t USING TIMESTAMP 2 SET a = 2 WHERE p = $n'],
    renewed: [DAY, {}, 'UPDATE $t USING TIMESTAMP 2 SET a = 1 WHERE p = $n'],
    short_lived: ['', {}, 'INSERT INTO $t (p, a) VALUES (-1$n, 1) USING TTL 3 AND TIMESTAMP 2'],
    bare_deleted: [DAY, { preserve: false }, 'DELETE FROM $t WHERE p = $n'],
    bare_updated: [DAY, { preserve: false }, 'UPDATE $t SET a = 2 WHERE p = $n'],
    key_inserted: [DAY, {}, 'INSERT INTO $t (p) VALUES (-1$n)'],
    untouched: [DAY, {}, 'SELECT a FROM $t WHERE p = $n'],
  };
  const datasets = [];
  for (const [name, [options, settings]] of Object.entries(writes)) {
    datasets.push(await table(name, ROWS, options, settings));
    await fill(
      judge,
      400,
      (p) => `INSERT INTO ${from}.${name} (p, a, tags) VALUES (${p}, 1, {1, 2}) USING TIMESTAMP 1`,
    );
  }
  const app = await provingApp(t, plain);
  await app.start({ datasets });
  // A refusal names five tables at most.
  for (const names of [Object.keys(writes).slice(0, 5), Object.keys(writes).slice(5)]) {
    const report = await cutOverBeside(app, (round) =>
      names.map((name) => writes[name]![2].replace('$t', `${from}.${name}`).replace('$n', String(round))),
    );
    assertExit(report, 1, 'refused');
    assert.deepEqual(
      report.sync!.proof!.checks.flatMap(({ dataset }) => dataset?.split('.')[1] ?? []).sort(),
      names.filter((name) => name !== 'untouched').sort(),
    );
  }

  await sleep(3000);
  const second = await app.cutOver();
  assertExit(second, 0, 'safe');
  for (const { from: source, to: target } of datasets)
    await judge.assertIdentical(source, target, { stamps: !source.includes('bare_') });
});

test('expiry alone refuses no cutover, and the proof says where a delete would have looked the same', async (t) => {
  const rows = 'p int, c int, s int STATIC, a int, tags set<int>, PRIMARY KEY (p, c)';
  const datasets = [
    await table('sessions', rows),
    await table('unkept', rows, '', { preserve: false }),
    await table('filtered', rows, '', { filter: { a: 1 } }),
    await table('keys', 'p int, c int, PRIMARY KEY (p, c)', DAY),
    await table('later', rows),
  ];
  const app = await provingApp(t, plain);
  await app.start({ datasets });
  // Some expire in each second, those at the ends of the checksum's periods among them.
  const each = (name: string, cql: string, ttl = (n: number) => 2 + (n % 100)) =>
    fill(judge, 400, (n) =>
      cql
        .replace('$t', `${from}.${name}`)
        .replace('$p', String(n % 50))
        .replace('$c', String(n))
        .replace('$ttl', String(ttl(n))),
    );
  const insert = 'INSERT INTO $t (p, c, s, a, tags) VALUES ($p, $c, 1, 1, {1}) USING TTL $ttl';
  await each('later', insert, (n) => 600 + n);
  await each('filtered', 'INSERT INTO $t (p, c, s, tags) VALUES ($p, $c, 1, {1})');
  await each('filtered', 'UPDATE $t USING TTL $ttl SET a = 1 WHERE p = $p AND c = $c');
  await each('keys', 'INSERT INTO $t (p, c) VALUES ($p, $c) USING TTL $ttl');
  for (const name of ['sessions', 'unkept']) await each(name, insert);
  const { sync, verification } = await app.cutOver();
  const quiet = sync!.proof!.checks.filter(({ check }) => check === 'quiet');
  assert.deepEqual(
    Object.fromEntries(quiet.map(({ dataset, result }) => [dataset!.split('.')[1], result])),
    { sessions: 'skipped', unkept: 'skipped', filtered: 'skipped', keys: 'skipped', later: 'passed' },
    sync!.message,
  );
  assert.match(
    detailOf(sync!.proof, 'quiet'),
    /cells at the end of their TTL\. Expiry and a delete look the same/,
  );
  assert.equal(sync!.cutover, 'safe', JSON.stringify(verification?.differences));
});

test('inserts are not hidden by the expiry of more rows that tell no TTL', async (t) => {
  const dataset = await table('visits', 'p int PRIMARY KEY', DAY);
  const app = await provingApp(t, plain);
  await app.start({ datasets: [dataset] });
  await fill(judge, 1200, (p) => `INSERT INTO ${dataset.from} (p) VALUES (${p}) USING TTL ${1 + (p % 60)}`);
  assertExit(
    await cutOverBeside(app, (round) => [`INSERT INTO ${dataset.from} (p) VALUES (${-1 - round})`]),
    1,
    'refused',
  );
});

test('rows of keys alone that leave a table without any TTL are taken for deletes, unless it is forced', async (t) => {
  const dataset = await table('follows', 'p int, c int, PRIMARY KEY (p, c)');
  await fill(judge, 1500, (c) => `INSERT INTO ${dataset.from} (p, c) VALUES (1, ${c})`);
  const app = await provingApp(t, plain);
  await app.start({ datasets: [dataset] });
  let deleted = 0;
  const remove = () => [`DELETE FROM ${dataset.from} WHERE p = 1 AND c = ${deleted++}`];
  const refused = await cutOverBeside(app, remove);
  assertExit(refused, 1, 'refused');
  assert.match(refused.sync!.message!, /only a key.*look the same.*with a TTL, cut over with --force/);
  const forced = await cutOverBeside(app, remove, { force: true });
  assertProof(forced.sync!.proof, 'qualified', { quiet: 'skipped' });
});
