// Holding one data center against another, and peers that are out of reach.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { migrate } from '../support/app.js';
import { planOf } from '../support/plan.js';
import { assertProof, provingApp } from '../support/proof.js';
import { addRows, freshName, inCenters, jobOf, ringBench, tableIn, tunnel } from './support.js';

const { ring, lone, judge, loneJudge, judgeAt, endpoint, uriOf, define } = await ringBench({
  secondCenter: true,
});
const EAST = 3;
const BOTH = inCenters({ west: 3, east: 1 });
const [live, empty, updated, emptied] = Array.from({ length: 4 }, freshName);
await define(
  ...[live, emptied].flatMap((name) => tableIn(name, BOTH)),
  ...[empty, updated].flatMap((name) => tableIn(name, inCenters({ west: 3 }))),
);
for (const keyspace of [empty, updated, emptied]) await addRows(judge, keyspace, 300);
await define(...[empty, updated].map((name) => `ALTER KEYSPACE ${name} WITH replication = ${BOTH}`));

const from = (source: string) => ({ source, target: lone.uri });
const codesOf = async (uri: string, keyspace: string) =>
  (await planOf(from(uri), jobOf(keyspace))).findings
    .map(({ code }) => code)
    .filter((code) => /center/.test(code));

test('a center that is empty, or has every key but not its values, is a blocker', async () => {
  for (let id = 0; id < 300; id++) await judge.run(`INSERT INTO ${updated}.t (id, at) VALUES (${id}, 0)`);
  for (const keyspace of [empty, updated])
    assert.deepEqual(await codesOf(uriOf([EAST]), keyspace), ['incomplete-center']);
  assert.equal(await (await judgeAt(EAST, 'LOCAL_ONE')).count(`${empty}.t`), 0);
});

test('rows that are written and deleted meanwhile, and reach the other center late, raise no alarm', async () => {
  const writer = await judgeAt(0, 'LOCAL_QUORUM');
  let over = false;
  const writing = (async () => {
    for (let id = 0; !over; id++)
      await writer.run(
        `INSERT INTO ${live}.t (id, at, v) VALUES (${id}, 0, 'v')`,
        `DELETE FROM ${live}.t WHERE id = ${id - 50}`,
      );
  })();
  const lagging = (async () => {
    for (; !over; await sleep(300)) {
      ring.nodes[EAST].freeze();
      await sleep(300);
      ring.nodes[EAST].thaw();
    }
  })();
  try {
    for (const node of [EAST, 0, EAST, 0])
      assert.ok(!(await codesOf(uriOf([node]), live)).includes('incomplete-center'));
  } finally {
    over = true;
    await Promise.all([writing, lagging]);
  }
});

test('a center that stops getting writes during the sync refuses the cutover', async (t) => {
  const [to, east] = [freshName(), await judgeAt(EAST, 'LOCAL_ONE')];
  const app = await provingApp(t, from(uriOf([EAST])));
  await app.start(jobOf(emptied, to));
  await define(`ALTER KEYSPACE ${emptied} WITH replication = ${inCenters({ west: 3 })}`);
  await addRows(judge, emptied, 300, 1);
  await define(`ALTER KEYSPACE ${emptied} WITH replication = ${BOTH}`);
  const report = await app.cutOver();
  assert.equal(report.sync?.cutover, 'refused');
  assert.match(JSON.stringify(report.sync), /lacks \d+ of \d+ sampled rows/);
  await east.assertIdentical(`${emptied}.t`, `${to}.t`, { target: loneJudge });
});

test('peers that never answer, in both centers, neither block nor stall a copy', async (t) => {
  const [path, to] = [await tunnel(t, endpoint(0)), freshName()];
  for (const { host } of ring.nodes.slice(1)) await tunnel(t, undefined, { host, port: path.port });
  const { report } = await migrate(from(`cassandra://${path.endpoint}`), {
    ...jobOf(empty, to),
    giveUpAfterSeconds: 30,
  });
  assertProof(report.proof, 'qualified', { source: 'skipped' });
  assert.ok(report.findings.some(({ code }) => code === 'center-unasked'));
  await (await judgeAt(0, 'LOCAL_QUORUM')).assertIdentical(`${empty}.t`, `${to}.t`, { target: loneJudge });
});

test('a listed host that is down still counts for its center', async () => {
  await ring.nodes[EAST].kill();
  await assert.rejects(planOf(from(uriOf([0, EAST])), jobOf(live)), /"east", "west".*dc=/);
  assert.deepEqual(await codesOf(uriOf([0, EAST], '?dc=west'), live), ['center-unasked']);
});
