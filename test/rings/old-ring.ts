import assert from 'node:assert/strict';
import { test } from 'node:test';
import type { CassandraVersion } from '../../local/servers/cassandra.js';
import { COPY_RANGE } from '../../shared/copy/steps.js';
import { fill } from '../shared/cassandra/harness.js';
import { migrate } from '../support/app.js';
import { midway } from '../support/midway.js';
import { assertExit, assertProof, provingApp } from '../support/proof.js';
import { addRows, freshName, inCenters, jobOf, ringBench, tableIn } from './support.js';

/** What every version must do, on a ring that asks for a password. */
export async function testRingOf(version: CassandraVersion) {
  const { ring, lone, judge, loneJudge, judgeAt, define } = await ringBench({ version, passwords: true });
  const uris = { source: ring.uri, target: lone.uri };
  const [plain, rich] = [freshName(), freshName()];
  await define(
    ...[plain, rich].flatMap((name) => tableIn(name, inCenters({ west: 3 }))),
    `CREATE TABLE ${rich}.mixed (id int PRIMARY KEY, v text, tags set<text>, l list<int>, f frozen<map<int, text>>)`,
  );
  await addRows(judge, plain, 1500);
  await fill(
    judge,
    300,
    (id) => `INSERT INTO ${rich}.mixed (id, v, tags, l, f) VALUES (${id}, 'v', {'a'}, [1, ${id}], {1: 'x'})`,
  );

  test(`${version}: a copy is verified, and a later difference is found`, async (t) => {
    const app = await provingApp(t, uris);
    const report = await app.run(jobOf(rich));
    assertExit(report, 0);
    assertProof(report.proof, 'qualified', { records: 'passed', count: 'passed', lifetimes: 'skipped' });
    await judge.assertIdentical(`${rich}.mixed`, `${rich}.mixed`, { target: loneJudge });
    await loneJudge.run(`DELETE FROM ${rich}.mixed WHERE id = 7`);
    assertProof((await app.verify()).proof, 'different', { records: 'failed' });
  });

  test(`${version}: a cutover brings the last changes`, async (t) => {
    const [app, to] = [await provingApp(t, uris), freshName()];
    await app.start(jobOf(plain, to));
    await judge.run(
      `DELETE FROM ${plain}.t WHERE id = 3`,
      `UPDATE ${plain}.t SET v = 'new' WHERE id = 4 AND at = 0`,
    );
    assertExit(await app.cutOver(), 0, 'safe');
    await judge.assertIdentical(`${plain}.t`, `${to}.t`, { target: loneJudge });
  });

  test(`${version}: a node that freezes in the middle of a copy is gone round`, async () => {
    const [quorum, to] = [await judgeAt(0, 'LOCAL_QUORUM'), freshName()];
    const { options, happened } = midway({ [COPY_RANGE]: async () => ring.nodes[1].freeze() });
    const job = { ...jobOf(plain, to), maxRecordsPerSecond: 1000, giveUpAfterSeconds: 80 };
    const { report, logs } = await migrate(uris, job, options);
    await happened();
    assertProof(report.proof, 'identical');
    for (const line of logs) assert.doesNotMatch(line, /127\.0\.0\.1[13]\b/);
    await quorum.assertIdentical(`${plain}.t`, `${to}.t`, { target: loneJudge });
  });
}
