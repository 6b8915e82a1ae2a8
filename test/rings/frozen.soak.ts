// A node of three stops at RF 3: on either side, before the run or in it, listed or not.
import assert from 'node:assert/strict';
import { afterEach, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { COPY_RANGE } from '../../shared/copy/steps.js';
import { fill } from '../shared/cassandra/harness.js';
import { migrate } from '../support/app.js';
import { until } from '../support/cli.js';
import { midway } from '../support/midway.js';
import { messageOf, planOf } from '../support/plan.js';
import { assertProof, detailOf } from '../support/proof.js';
import {
  addRows,
  assertNamesOnly,
  freshName,
  inCenters,
  jobOf,
  ringBench,
  serverAt,
  simply,
  tableIn,
} from './support.js';

const { ring, lone, judge, loneJudge, judgeAt, endpoint, uriOf, define } = await ringBench();
const ROWS = 3000;
const [inRing, pairs, away] = Array.from({ length: 3 }, freshName);
await define(...tableIn(inRing, inCenters({ west: 3 })), ...tableIn(pairs, inCenters({ west: 2 })));
await addRows(judge, inRing, ROWS);
await loneJudge.run(
  ...tableIn(away, simply(1)),
  `CREATE TABLE ${away}.lists (id int PRIMARY KEY, l list<int>)`,
);
await addRows(loneJudge, away, ROWS);
await fill(loneJudge, ROWS, (id) => `INSERT INTO ${away}.lists (id, l) VALUES (${id}, [1, 2, ${id}])`);

const quorum = await judgeAt(0, 'LOCAL_QUORUM');
const victim = ring.nodes[1];
const PACE = { maxRecordsPerSecond: 1500, giveUpAfterSeconds: 80 };
afterEach(async () => {
  victim.thaw();
  await ring.whole();
});

const CASES = [
  ['source', 'before', uriOf([1, 0])],
  ['source', 'in', uriOf([1])],
  ['source', 'in', uriOf([0], '?hosts=listed')],
  ['target', 'before', uriOf([0])],
  ['target', 'in', uriOf([1])],
  ['target', 'in', uriOf([0, 1, 2], '?hosts=listed')],
];
for (const [side, when, uri] of CASES) {
  test(`a node of the ${side} is frozen ${when} the run, with ${uri.replace(/:\d+/g, '')}`, async () => {
    const { options, happened } = midway({ [COPY_RANGE]: async () => victim.freeze() });
    if (when === 'before') victim.freeze();
    const to = freshName();
    const uris = side === 'source' ? { source: uri, target: lone.uri } : { source: lone.uri, target: uri };
    const { report, logs } = await migrate(
      uris,
      { ...jobOf(side === 'source' ? inRing : away, to), ...PACE },
      options,
    );
    await happened();
    // A list that was sent again has gone higher, which the proof says.
    const later = detailOf(report.proof, 'lifetimes').includes('.lists In ');
    assertProof(report.proof, later ? 'qualified' : 'identical', { records: 'passed', count: 'passed' });
    for (const line of logs) assert.doesNotMatch(line, /127\.0\.0\.1[13]\b/);
    if (when === 'before') assertNamesOnly(messageOf(report, 'absent-nodes'), victim.host);
    if (side === 'source') return quorum.assertIdentical(`${inRing}.t`, `${to}.t`, { target: loneJudge });
    // What the frozen node had taken lands now, and must double no list.
    victim.thaw();
    await ring.whole();
    for (const table of ['t', 'lists'])
      await loneJudge.assertIdentical(`${away}.${table}`, `${to}.${table}`, { target: judge });
  });
}

test('a node is absent while it is frozen, though nothing is asked of it, and serves again after', async (t) => {
  const server = await serverAt(t, ring.uri);
  assert.deepEqual(server.absentNodes, []);
  victim.freeze();
  await until('it is missed', () => server.absentNodes.length > 0, 30_000);
  assert.deepEqual(server.absentNodes, [endpoint(1)]);
  victim.thaw();
  await until('it is back', () => server.absentNodes.length === 0, 60_000);
});

test('nodes whose every thread waits for the frozen one are not taken for silent', async (t) => {
  const server = await serverAt(t, ring.uri);
  const others = [await judgeAt(0, 'ALL'), await judgeAt(2, 'ALL')];
  victim.freeze();
  const waiting = others.flatMap((other) =>
    Array.from({ length: 300 }, () => other.query(`SELECT id FROM ${inRing}.t LIMIT 1`)),
  );
  const seen = new Set<string>();
  let over = false;
  void Promise.allSettled(waiting).then(() => (over = true));
  for (; !over; await sleep(100)) for (const node of server.absentNodes) seen.add(node);
  assert.deepEqual([...seen], [endpoint(1)]);
});

test('a node that is killed in the run is gone round; at RF 2 the error says what would help', async (t) => {
  const { options, happened } = midway({ [COPY_RANGE]: () => victim.kill() });
  const to = freshName();
  try {
    const { report } = await migrate(
      { source: ring.uri, target: lone.uri },
      { ...jobOf(inRing, to), ...PACE },
      options,
    );
    await happened();
    assertProof(report.proof, 'identical');
    await quorum.assertIdentical(`${inRing}.t`, `${to}.t`, { target: loneJudge });

    const target = await serverAt(t, ring.uri, 'target');
    const write = (id: number) =>
      target.write([{ query: `INSERT INTO "${pairs}"."t" (id, at) VALUES (${id}, 0)`, params: [] }]);
    // Until then, they time out.
    const refusal = await until('every node finds it down', async () => {
      const results = await Promise.allSettled(Array.from({ length: 20 }, (_, id) => write(id)));
      const messages: string[] = results.flatMap((each) =>
        each.status === 'rejected' ? each.reason.message : [],
      );
      return messages.every((message) => message.includes('alive')) && messages[0];
    });
    assert.match(String(refusal), RegExp(`${pairs}.t.*"west".*factor 2.*dc=`));
    assertNamesOnly(String(refusal), victim.host);
    const plan = planOf({ source: ring.uri, target: lone.uri }, jobOf(pairs));
    await assert.rejects(plan, RegExp(`${victim.host}.*${pairs}.t.*"west".*dc=.*source.consistency`));
  } finally {
    await victim.kill();
    await victim.start();
  }
});
