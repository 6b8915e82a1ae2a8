import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { type Episode, replayHistory } from '../../../local/host/host.js';
import { migrate, openApp } from '../../support/app.js';
import { assertLedger, type MongoBench, numbered, openMongoBench } from '../../support/mongo-judge.js';
import { assertSmallHistories } from './small-histories.js';

let bench: MongoBench;
before(async () => (bench = await openMongoBench()));
after(() => bench.close());

test('500 ranges keep every history small, and free of keys', () => assertSmallHistories(bench, 500));

test('every episode replays to the same actions, also with timers, crashes and a different clock', async (t) => {
  const { db, uris, simulator } = await bench.scene({ items: numbered(200) });
  let inserts = 0;
  simulator.intercept(({ command }) =>
    command === 'insert' && ++inserts === 2 ? { kind: 'throttle', retryAfterMs: 20_000 } : undefined,
  );
  const episodes: Episode[] = [];
  let calls = 0;
  const app = await openApp(uris, {
    host: {
      onEpisode: (episode) => episodes.push(episode),
      runActivity: (_name, _input, runHere) =>
        ++calls % 9 === 0 ? Promise.reject(new Error('The worker died.')) : runHere(),
    },
  });
  (await app.app.functions()).skipTimers();
  const report = await app
    .run({ datasets: [{ from: `${db}.items`, ranges: 20, throughput: 10_000 }] })
    .finally(app.close);
  assert.equal(report.state, 'completed');
  assert.ok(episodes.some(({ history }) => history.some((event) => 'FireAt' in event)));
  t.mock.timers.enable({ apis: ['Date'], now: 0 });
  for (const episode of episodes) await replayHistory(() => import('../../../functions/app.js'), episode);
});

test('an activity that runs twice at once, in short time boxes, leaves the ledger exact', async () => {
  const { db, uris, assertCopied } = await bench.scene({
    items: numbered(3000, (i) => (i % 100 === 0 ? {} : { shard: i })),
  });
  const runActivity = async (_name: string, _input: unknown, runHere: () => Promise<unknown>) =>
    (await Promise.all([runHere(), runHere()]))[0];
  const job = {
    datasets: [{ from: `${db}.items`, ranges: 5, shardKey: 'shard', throughput: 10_000 }],
    verify: 'off' as const,
  };
  const { report, rejects } = await migrate(uris, job, { host: { runActivity }, timeBoxMs: 100 });
  assertLedger(report, { read: 3000, written: 2970, rejected: 30 });
  assert.equal(new Set(rejects.map(({ key }) => key)).size, 30);
  await assertCopied('items', { shard: { $exists: true } });
});

test('finish runs although a step crashes every time, and the migration can be resumed', async () => {
  const { db, uris } = await bench.scene({ items: numbered(5) });
  let broken = true;
  const runActivity = (name: string, _input: unknown, runHere: () => Promise<unknown>) =>
    broken && name === 'copyRange' ? Promise.reject(new Error('Out of memory.')) : runHere();
  const app = await openApp(uris, { host: { runActivity } });
  (await app.app.functions()).skipTimers();
  try {
    const failed = await app.run({ datasets: [{ from: `${db}.items` }] });
    assert.equal(failed.state, 'failed');
    assert.match(failed.error!.message, /Out of memory/);
    broken = false;
    assertLedger(await app.run({ datasets: [{ from: `${db}.items` }] }), { written: 5 });
  } finally {
    await app.close();
  }
});
