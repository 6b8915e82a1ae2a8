// Every way in which Cosmos DB says "not now", and the ways in which a source lets a reader down.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { BSON } from 'mongodb';
import {
  type Fault,
  type InterceptedRequest,
  startMongoSimulator,
} from '../../local/simulator/mongo/simulator.js';
import { migrate, openApp, type TestJob } from '../support/app.js';
import { assertLedger, type MongoBench, numbered, openMongoBench } from '../support/mongo-judge.js';

let bench: MongoBench;
before(async () => (bench = await openMongoBench()));
after(() => bench.close());

const jobFor = (db: string, more: Partial<TestJob> = {}, dataset = {}): TestJob => ({
  datasets: [{ from: `${db}.items`, throughput: 10_000, ...dataset }],
  verify: 'off',
  ...more,
});
const idsOf = ({ documents }: InterceptedRequest) => documents.map((bytes) => BSON.deserialize(bytes)._id);

test('far more than a second of data goes into 400 RU/s with server-side retry off, and the charges are counted', async () => {
  const { db, uris, simulator, assertCopied } = await bench.scene(
    { items: numbered(300) },
    { metered: true },
  );
  const { report } = await migrate(uris, jobFor(db, {}, { throughput: undefined }));
  assertLedger(report, { written: 300, ru: Math.round(simulator.stats().writeRu) });
  assert.equal(simulator.stats().records.duplicate, 0);
  await assertCopied('items');
});

test('a document that always times out is rejected, though the pages before it have been freed', async () => {
  const { db, uris, simulator, assertCopied } = await bench.scene({
    items: numbered(4, () => ({ pad: 'x'.repeat(40_000) })),
  });
  simulator.intercept((request) =>
    request.command === 'insert' && idsOf(request).includes(3)
      ? { kind: 'timeout', applied: 'none' }
      : undefined,
  );
  assertLedger((await migrate(uris, jobFor(db))).report, { written: 3, rejected: 1 });
  await assertCopied('items', { _id: { $ne: 3 } });
});

test('of a batch that is throttled from its 26th document on, only the rest is sent again', async () => {
  const { db, uris, simulator, assertCopied } = await bench.scene({ items: numbered(500) });
  const sent: number[] = [];
  let refused: number[] | undefined;
  simulator.intercept((request) => {
    if (request.command !== 'insert') return undefined;
    sent.push(...idsOf(request));
    if (refused || request.documents.length < 30) return undefined;
    refused = idsOf(request).slice(25);
    return { kind: 'throttle', fromItem: 25 };
  });
  assertLedger((await migrate(uris, jobFor(db))).report, { read: 500, written: 500 });
  assert.deepEqual(sent.filter((id, index) => sent.indexOf(id) !== index).sort(), refused!.sort());
  await assertCopied('items');
});

test('RetryAfterMs is waited out', async () => {
  const { db, uris, simulator } = await bench.scene({ items: numbered(1) });
  const times: number[] = [];
  simulator.intercept(({ command }) =>
    command === 'insert' && times.push(performance.now()) === 1
      ? { kind: 'throttle', retryAfterMs: 700 }
      : undefined,
  );
  await migrate(uris, jobFor(db));
  assert.ok(times[1] - times[0] >= 700);
});

test('a long throttle is waited out on a durable timer, not in the activity', async () => {
  const { db, uris, simulator } = await bench.scene({ items: numbered(1) });
  let inserts = 0;
  simulator.intercept(({ command }) =>
    command === 'insert' && ++inserts === 1 ? { kind: 'throttle', retryAfterMs: 60_000 } : undefined,
  );
  const waits: number[] = [];
  const runActivity = async (_name: string, _input: unknown, runHere: () => Promise<unknown>) => {
    const outcome = (await runHere()) as { waitMs?: number };
    waits.push(outcome.waitMs ?? 0);
    return outcome;
  };
  const app = await openApp(uris, { host: { runActivity } });
  (await app.app.functions()).skipTimers();
  const report = await app.run(jobFor(db)).finally(app.close);
  assertLedger(report, { written: 1 });
  assert.equal(Math.max(...waits), 60_000);
});

for (const options of [
  { throttleShape: 'item', retryAfter: false },
  { throttleShape: 'command', retryAfter: true },
  { throttleShape: 'command', retryAfter: false },
  { serverSideRetry: true },
] as const) {
  test(`a serverless account is paced by its throttles: ${JSON.stringify(options)}`, async () => {
    const scene = await bench.scene(
      { items: numbered(500) },
      { metered: true, serverless: true, serverlessRuPerSecond: 600, ...options },
    );
    const { report } = await migrate(scene.uris, jobFor(scene.db));
    assertLedger(report, { read: 500, written: 500 });
    const { throttled, duplicate } = scene.simulator.stats().records;
    assert.ok(throttled > 0 && throttled < 250, `${throttled} throttled`);
    assert.equal(duplicate, 0);
    await scene.assertCopied('items');
  });
}

test("collections that share a database's throughput share one budget", async () => {
  const { db, uris, simulator } = await bench.scene(
    { a: numbered(250), b: numbered(250), c: numbered(250) },
    { metered: true },
  );
  const { report } = await migrate(uris, {
    datasets: [{ from: `${db}.*` }],
    databaseThroughput: 1500,
    verify: 'off',
  });
  assertLedger(report, { written: 750 });
  assert.deepEqual(Object.keys(simulator.stats().owners), [db]);
  assert.equal(simulator.stats().records.throttled, 0);
});

const UNCERTAIN: Fault[] = [
  { kind: 'timeout', applied: 'none' },
  { kind: 'timeout', applied: 'part' },
  { kind: 'timeout', applied: 'all', perItem: true },
  { kind: 'cut', when: 'before' },
  { kind: 'cut', when: 'after' },
];
for (const fault of UNCERTAIN) {
  test(`a write of unknown outcome is repeated in smaller batches, and counted once: ${JSON.stringify(fault)}`, async () => {
    const { db, uris, simulator, assertCopied } = await bench.scene({ items: numbered(300) });
    let faults = 0;
    simulator.intercept(({ command, documents }) =>
      command === 'insert' && documents.length > 10 && ++faults ? fault : undefined,
    );
    assertLedger((await migrate(uris, jobFor(db))).report, { read: 300, written: 300 });
    assert.ok(faults > 0);
    await assertCopied('items');
  });
}

for (const [how, refuse] of Object.entries({
  'by itself': (at: number): Fault => ({ kind: 'refuse', items: [at], code: 2, message: 'no' }),
  'with its whole batch': (): Fault => ({ kind: 'refuse', code: 2, message: 'no' }),
  'with an error that looks passing': (at: number): Fault => ({
    kind: 'refuse',
    items: [at],
    code: 1,
    message: 'InternalError',
  }),
  'with a time-out': (): Fault => ({ kind: 'timeout', applied: 'none' }),
})) {
  test(`a document that the target always refuses ${how} is a reject, and the run ends`, async () => {
    const { db, uris, simulator, assertCopied } = await bench.scene({ items: numbered(60) });
    simulator.intercept((request) => {
      const at = request.command === 'insert' ? idsOf(request).indexOf(59) : -1;
      return at < 0 ? undefined : refuse(at);
    });
    const { report, rejects } = await migrate(uris, jobFor(db));
    assertLedger(report, { written: 59, rejected: 1 });
    assert.equal(rejects[0].key, '{"_id":59}');
    await assertCopied('items', { _id: { $ne: 59 } });
  });
}

test('a target that fails every write makes no rejects: the run fails after the stated time, and resumes', async () => {
  const { db, uris, simulator, assertCopied } = await bench.scene({ items: numbered(400) });
  let inserts = 0;
  simulator.intercept(({ command }) =>
    command === 'insert' && ++inserts > 3
      ? { kind: 'refuse', code: 1, message: 'ServiceUnavailable (503)' }
      : undefined,
  );
  const app = await openApp(uris);
  try {
    const failed = await app.run(jobFor(db, { giveUpAfterSeconds: 4 }));
    assert.equal(failed.state, 'failed');
    assert.match(failed.error!.message, /No progress for 4 s \(giveUpAfterSeconds\).*503/);
    assertLedger(failed, { rejected: 0 });
    simulator.intercept(undefined);
    const resumed = await app.run(jobFor(db));
    assert.deepEqual([resumed.id, resumed.state], [failed.id, 'completed']);
    assertLedger(resumed, { read: 400, rejected: 0 });
  } finally {
    await app.close();
  }
  await assertCopied('items');
});

test('past maxRejects the run stops, and a resume lists every reject once', async () => {
  const { db, uris } = await bench.scene({ items: numbered(3000, (i) => (i % 3 === 0 ? {} : { shard: i })) });
  const app = await openApp(uris);
  try {
    const stopped = await app.run(jobFor(db, { maxRejects: 10 }, { shardKey: 'shard' }));
    assert.equal(stopped.state, 'failed');
    assert.match(stopped.error!.message, /more than 10 rejects \(maxRejects\)/);
    assert.ok(stopped.totals.read < 3000);
    assert.equal((await app.rejects()).length, stopped.totals.rejected);
    assertLedger(await app.run(jobFor(db, { maxRejects: 5000 }, { shardKey: 'shard' })), {
      read: 3000,
      rejected: 1000,
    });
    const firstPage = await app.operations.rejects('test', { limit: 333 });
    const rest = await app.operations.rejects('test', { limit: 5000, after: firstPage.next });
    const keys = [...firstPage.items, ...rest.items].map(({ key }) => JSON.parse(key)._id);
    assert.deepEqual(
      keys.sort((a, b) => a - b),
      Array.from({ length: 1000 }, (_, index) => index * 3),
    );
  } finally {
    await app.close();
  }
});

test('a source that loses cursors, cuts results short, throttles and hangs up still gives every document once', async () => {
  const { db, uris, assertCopied } = await bench.scene({ items: numbered(1500) });
  const source = await startMongoSimulator({ upstream: bench.servers.source, metered: false });
  const faults: Fault[] = [
    { kind: 'endCursor' },
    { kind: 'refuse', code: 43, message: 'cursor not found' },
    { kind: 'endCursor', keep: 0 },
    { kind: 'throttle' },
    { kind: 'cut', when: 'after' },
    { kind: 'timeout', applied: 'none' },
  ];
  let pages = 0;
  const isPage = ({ command, body }: InterceptedRequest) =>
    command === 'find' && BSON.deserialize(body).limit > 5;
  source.intercept((request) => (isPage(request) && ++pages % 2 === 0 ? faults.shift() : undefined));
  const { report } = await migrate({ ...uris, source: source.uri }, jobFor(db, {}, { ranges: 3 })).finally(
    () => source.stop(),
  );
  assertLedger(report, { read: 1500, written: 1500 });
  assert.deepEqual(faults, []);
  assert.equal(source.stats().records.attempted, 0, 'nothing is written to the source');
  await assertCopied('items');
});

test('maxBatchSize and maxLanes are kept to', async () => {
  const { db, uris, simulator } = await bench.scene({ items: numbered(400) });
  const sizes: number[] = [];
  simulator.intercept(
    ({ command, documents }) => void (command === 'insert' && sizes.push(documents.length)),
  );
  const lanes = { now: 0, most: 0 };
  const runActivity = (name: string, _input: unknown, runHere: () => Promise<unknown>) => {
    if (name !== 'copyRange') return runHere();
    lanes.most = Math.max(lanes.most, ++lanes.now);
    return runHere().finally(() => lanes.now--);
  };
  await migrate(uris, jobFor(db, { maxBatchSize: 7, maxLanes: 1 }, { ranges: 4 }), { host: { runActivity } });
  assert.deepEqual([Math.max(...sizes), lanes.most], [7, 1]);
});
