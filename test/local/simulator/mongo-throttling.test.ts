import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { MongoClient } from 'mongodb';
import {
  createItems,
  failuresIn,
  insertItems,
  lastRequest,
  numbered,
  storedIds,
  useSimulator,
} from './mongo-support.js';

const setUp = useSimulator();

/** At 1 RU/s, one large document leaves a debt that no slow machine outlasts. */
const dear = (_id, fields = {}) => ({ _id, ...fields, text: 'x'.repeat(1_000_000) });

async function starved(t, options = {}) {
  const context = await setUp(t, options);
  await createItems(context.db);
  context.simulator.setThroughput(context.name, 'items', 1);
  return context;
}

describe('throttling', () => {
  test('per item: part of the batch is written, and reads are throttled too', async (t) => {
    const { simulator, db, direct } = await starved(t);
    const reply = await insertItems(db, [dear(0), ...numbered(2, 1)]);
    assert.deepEqual(
      [reply.n, failuresIn(reply)],
      [
        1,
        [
          [1, 16500],
          [2, 16500],
        ],
      ],
    );
    assert.match(reply.writeErrors[0].errmsg, /RetryAfterMs=\d+/);
    assert.deepEqual(failuresIn(await insertItems(db, numbered(3, 1), true)), [[0, 16500]]);
    assert.deepEqual(await storedIds(direct), [0]);
    simulator.configure({ retryAfter: false });
    await assert.rejects(storedIds(db), { code: 16500, message: 'Request rate is large' });
    assert.deepEqual([simulator.stats().records.throttled, simulator.stats().throttledReads], [3, 1]);
  });

  for (const [throttleShape, ids] of [
    ['command', [0, 1]],
    ['mixed', [0]],
  ]) {
    test(`${throttleShape}: a spent partition refuses the whole command`, async (t) => {
      const { db, direct } = await starved(t, { throttleShape });
      await insertItems(db, [dear(0), { _id: 1 }]);
      await assert.rejects(insertItems(db, numbered(2, 2)), { code: 16500, codeName: 'RequestRateTooLarge' });
      assert.deepEqual(await storedIds(direct), ids);
    });
  }

  test('a hot partition throttles only its own keys', async (t) => {
    const { simulator, db, name } = await setUp(t);
    await createItems(db, { shardKey: 'pk', offerThroughput: 24_000 });
    simulator.setThroughput(name, 'items', 4);
    await insertItems(db, [dear('hot', { pk: 0 })]);
    const reply = await insertItems(
      db,
      numbered(40).map(({ _id }) => ({ _id, pk: _id })),
    );
    assert.deepEqual(failuresIn(reply)[0], [0, 16500]);
    assert.ok(reply.n >= 3, 'each of the other three partitions admits a document');
  });

  test('server-side retry waits and says so', async (t) => {
    const { db } = await setUp(t, { serverSideRetry: true });
    await createItems(db, { offerThroughput: 5000 });
    const documents = [{ _id: 0, text: 'x'.repeat(1_200_000) }, { _id: 1 }];
    assert.deepEqual(await insertItems(db, documents), { n: 2, ok: 1 });
    const statistics = await lastRequest(db);
    assert.equal(statistics.RetriedDueToRateLimiting, true);
    assert.ok(statistics.EstimatedDelayFromRateLimitingInMilliseconds > 0);
  });

  test('server-side retry ends in code 50', async (t) => {
    const { db, direct } = await starved(t, { serverSideRetry: true, serverSideRetryTimeoutMs: 30 });
    assert.deepEqual(failuresIn(await insertItems(db, [dear(0), ...numbered(2, 1)])), [
      [1, 50],
      [2, 50],
    ]);
    await assert.rejects(storedIds(db), { code: 50, message: /rate limiting: True/ });
    assert.deepEqual(await storedIds(direct), [0]);
  });
});

describe('faults', () => {
  const NETWORK = { name: 'MongoNetworkError' };
  for (const { fault, rejects, failures, stored } of [
    { fault: { kind: 'cut', when: 'before' }, rejects: NETWORK, stored: [] },
    { fault: { kind: 'cut', when: 'after' }, rejects: NETWORK, stored: [0, 1, 2] },
    { fault: { kind: 'timeout', applied: 'none' }, rejects: { code: 50 }, stored: [] },
    { fault: { kind: 'timeout', applied: 'part' }, rejects: { code: 50 }, stored: [0, 1] },
    { fault: { kind: 'timeout', applied: 'all' }, rejects: { code: 50 }, stored: [0, 1, 2] },
    {
      fault: { kind: 'timeout', applied: 'part', perItem: true },
      failures: '0,50,1,50,2,50',
      stored: [0, 1],
    },
    { fault: { kind: 'throttle', retryAfterMs: 7 }, rejects: /RetryAfterMs=7,/, stored: [] },
    { fault: { kind: 'throttle', fromItem: 1 }, failures: '1,16500,2,16500', stored: [0] },
    {
      fault: { kind: 'refuse', code: 13, message: 'No.' },
      rejects: { code: 13, message: 'No.' },
      stored: [],
    },
    { fault: { kind: 'refuse', items: [1], code: 13, message: 'No.' }, failures: '1,13', stored: [0, 2] },
    { fault: { kind: 'delay', ms: 5 }, failures: '', stored: [0, 1, 2] },
  ]) {
    test(JSON.stringify(fault), async (t) => {
      const { simulator, db, direct } = await setUp(t);
      simulator.intercept(({ collection, documents }) =>
        collection === 'items' && documents.length === 3 ? fault : undefined,
      );
      const reply = insertItems(db, numbered(3));
      if (rejects) await assert.rejects(reply, rejects);
      else assert.equal(failuresIn(await reply).join(), failures);
      assert.deepEqual(await storedIds(direct), stored);
    });
  }

  test('a cursor ends early with no error', async (t) => {
    const { simulator, db } = await setUp(t, { metered: false });
    await insertItems(db, numbered(30));
    const count = async () => (await db.collection('items').find({}, { batchSize: 10 }).toArray()).length;
    simulator.intercept(({ command }) =>
      command === 'getMore' ? { kind: 'endCursor', keep: 3 } : undefined,
    );
    assert.equal(await count(), 13);
    simulator.intercept(undefined);
    assert.equal(await count(), 30);
  });

  test('down drops and refuses connections until up', async (t) => {
    const { simulator, db } = await setUp(t);
    await insertItems(db, numbered(1));
    simulator.intercept(() => void simulator.down());
    await assert.rejects(storedIds(db), NETWORK);
    await assert.rejects(MongoClient.connect(simulator.uri, { serverSelectionTimeoutMS: 200 }));
    simulator.intercept(undefined);
    simulator.up();
    assert.deepEqual(await storedIds(db), [0]);
  });
});
