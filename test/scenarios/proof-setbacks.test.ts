import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { testJob } from '../support/app.js';
import { until } from '../support/cli.js';
import { openMongoBench } from '../support/mongo-judge.js';
import { assertExit, items, provingApp, sidesOf } from '../support/proof.js';
import { keepWriting } from '../support/writer.js';

const bench = await openMongoBench();
after(() => bench.close());

test('a resume that meets an outage after records were copied exits 1, as 2 promises an untouched target', async (t) => {
  const { db, uris, simulator, countInTarget } = await bench.scene({ items: items(0, 5000) });
  const app = await provingApp(t, { ...uris, target: `${uris.target}&serverSelectionTimeoutMS=1000` });
  const datasets = [{ from: `${db}.items`, throughput: 10_000 }];
  await app.operations.start(testJob({ datasets, maxRecordsPerSecond: 20 }));
  await until('records have been copied', () => countInTarget('items'));
  await app.pause();
  simulator.down();
  const { code, all } = await app.cli('resume', 'test');
  assert.match(all, /cannot reach/);
  assert.equal(code, 1, all);
});

test('a refusal to create one collection exits 1 when another has been created', async (t) => {
  const { db, uris, simulator } = await bench.scene({ first: items(0, 2), second: items(0, 2) });
  const created = async () => (await bench.target.db(db).listCollections().toArray()).map(({ name }) => name);
  simulator.intercept(async ({ command, collection }) => {
    if (command !== 'CreateCollection' || collection !== 'second') return undefined;
    await until('the first exists', async () => (await created()).includes('first'));
    return { kind: 'refuse', code: 2, message: 'The account has reached its limit of throughput.' };
  });
  const report = await (await provingApp(t, uris)).run({ datasets: [{ from: `${db}.*` }] });
  assert.deepEqual(await created(), ['first']);
  assert.match(report.error!.message, /second cannot be created/);
  assertExit(report, 1);
});

test('a sync that applies changes between faults is making progress, and one that applies none is not', async (t) => {
  const giveUpAfterSeconds = 3;
  const { db, uris, simulator } = await bench.scene({ items: items(0, 2) });
  const { source } = sidesOf(bench, db);
  const app = await provingApp(t, uris);
  await app.start({ datasets: [{ from: `${db}.items`, throughput: 10_000 }], giveUpAfterSeconds });

  // A refused sign-in ends the activity at once, where most faults are retried within it.
  const fault = { kind: 'refuse', code: 18, message: 'Authentication failed.' } as const;
  const faultsAt: number[] = [];
  let hasWritten = false;
  simulator.intercept(({ command }) => {
    hasWritten ||= command === 'update';
    if (command !== 'find' || !hasWritten) return undefined;
    hasWritten = false;
    faultsAt.push(Date.now());
    return fault;
  });
  const writer = keepWriting(20, (turn) => source.updateOne({ _id: 0 }, { $set: { turn } }));
  t.after(() => writer.stop());
  const lateFaults = () => faultsAt.filter((at) => at > faultsAt[0] + giveUpAfterSeconds * 1000).length;
  await app.reaches('the faults have outlasted its patience', () => lateFaults() >= 2);

  simulator.intercept(({ command }) => (command === 'find' ? fault : undefined));
  const report = await app.reaches('it gives up', ({ state }) => state === 'failed');
  assert.match(report.error!.message, /^No progress for 3 s/);
});
