// What only the oldest and the newest source can show.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startMongod } from '../../local/servers/mongod.js';
import { testJob } from '../support/app.js';
import { account, startMongoWriter } from '../support/mongo-writer.js';
import { indexesOf } from '../support/plan.js';
import { assertExit, assertProof, assertSafe, items, provingApp } from '../support/proof.js';
import { openTopologyBench } from '../support/topology-bench.js';

const versions = ['4.2', '8.0'] as const;
const benches = await Promise.all(
  versions.map((version) => openTopologyBench(startMongod({ version, replicaSet: true }))),
);

for (const [index, bench] of benches.entries()) {
  const version = versions[index];

  test(`${version}: what a capped collection has pushed out is not in the target after the cutover`, async (t) => {
    const capped = { capped: true, size: 1_000_000, max: 100 };
    const { job, source, assertCopied } = await bench.scene(items(0, 100), capped);
    const app = await provingApp(t, bench.from());
    // Not `start`, which waits for a verification: on 4.2 that is left to the cutover.
    await app.operations.start(testJob({ ...job, mode: 'online' }));
    await app.caughtUp();
    for (const document of items(100, 200)) await source.insertOne(document);
    const report = await app.cutOver();
    await assertCopied();
    assertExit(report, 0, 'safe');
    assert.ok(report.sync?.proof?.checks.every(({ result }) => result !== 'failed'));
  });

  test(`${version}: a plain run is identical, with its indexes`, async (t) => {
    const { db, job, source, assertCopied } = await bench.scene(items(0, 200));
    await source.createIndex({ n: 1 }, { unique: true });
    await source.createIndex({ at: 1 }, { expireAfterSeconds: 3600 });
    const report = await (await provingApp(t, bench.from())).run(job);
    await assertCopied();
    assert.deepEqual(Object.keys(await indexesOf(bench.target, db, 'items')).sort(), ['at_1', 'n_1']);
    assertExit(report, 0);
    assertProof(report.proof, 'identical');
  });

  test(`${version}: a rehearsal passes beside a writer, and the cutover after it is safe`, async (t) => {
    const count = 300;
    const { db, job, assertCopied } = await bench.scene(
      Array.from({ length: count }, (_, id) => account(id)),
    );
    const writer = startMongoWriter(bench.source, { db, collection: 'items', count, seed: 7, rate: 50 });
    t.after(() => writer.stop());
    const app = await provingApp(t, bench.from());
    await app.start(job);
    const { proof } = await app.operations.cutover('test', { check: true });
    assert.deepEqual(
      proof?.checks.filter(({ result }) => result === 'failed'),
      [],
    );
    await writer.stop();
    const report = await app.cutOver();
    await assertCopied();
    assertSafe(report);
  });
}
