// Documents that an update cannot write, and refusals that may or may not be a document's fault.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import type { Document } from 'mongodb';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { kind } from '../../shared/mongo/kind.js';
import { migrate } from '../support/app.js';
import { jobOf, open } from '../support/database.js';
import { assertLedger, numbered, openMongoBench } from '../support/mongo-judge.js';
import { onlineApp } from '../support/online.js';
import { verifyingApp } from '../support/verifying.js';

const CASE_BLIND = { locale: 'en', strength: 2 };
const bench = await openMongoBench();
after(() => bench.close());

async function scene(documents: Document[], options: Document = {}) {
  const made = await bench.scene({});
  const [source, target] = [bench.source, bench.target].map((client) =>
    client.db(made.db).collection<Document & { _id: number | string }>('items'),
  );
  await bench.source.db(made.db).createCollection('items', options);
  await source.insertMany(documents as never);
  return { ...made, source, target, datasets: [{ from: `${made.db}.items` }] };
}

const setPrice = (value: number) => [
  { $replaceWith: { $setField: { field: { $literal: '$price' }, input: '$$ROOT', value } } },
];

test('a root field $price and an _id that changes its capitals are followed by the sync', async (t) => {
  const { source, datasets, assertCopied } = await scene([{ _id: 1, $price: 1 }, { _id: 'zed' }], {
    collation: CASE_BLIND,
  });
  const app = await onlineApp(t, bench.servers);
  await app.start({ datasets });
  await source.updateOne({ _id: 1 }, setPrice(2));
  await source.deleteOne({ _id: 'zed' });
  await source.insertOne({ _id: 'Zed' });
  await app.caughtUp();
  await assertCopied('items');
  assert.equal(exitCodeOf(await app.cutOver()), 0);
});

test('repair and onConflict: replace write what an update cannot', async (t) => {
  const { source, datasets, assertCopied } = await scene([{ _id: 1, $price: 1 }, { _id: 'zed' }], {
    collation: CASE_BLIND,
  });
  const app = await verifyingApp(t, bench.servers);
  await app.run({ datasets });
  await source.updateOne({ _id: 1 }, setPrice(2));
  await app.verify({ datasets });
  assert.equal(exitCodeOf(await app.repair()), 0);
  await assertCopied('items');

  await source.updateOne({ _id: 1 }, setPrice(3));
  await source.deleteOne({ _id: 'zed' });
  await source.insertOne({ _id: 'Zed' });
  await app.run({ datasets, verify: 'off' });
  assert.deepEqual(
    (await app.rejects()).map(({ code }) => code),
    ['conflict', 'conflict'],
  );
  assertLedger(await app.run({ datasets, onConflict: 'replace' }), { written: 2, rejected: 0 });
  await assertCopied('items');
});

test('repair puts a document back if its successor is refused, and says so if it cannot', async (t) => {
  const { db, target, datasets } = await scene([1, 2].map((_id) => ({ _id, $price: 2, state: 'bad' })));
  await target.insertMany(['good', 'bad'].map((state, index) => ({ _id: index + 1, state })));
  await bench.target.db(db).command({ collMod: 'items', validator: { state: 'good' } });
  const app = await verifyingApp(t, bench.servers);
  await app.verify({ datasets });
  assert.equal(exitCodeOf(await app.repair()), 3);
  assert.deepEqual(await target.find().toArray(), [{ _id: 1, state: 'good' }]);
  const { items } = await app.operations.differences('test', { limit: 10 });
  const reasons = Object.fromEntries(items.map(({ kind, reason }) => [kind, reason!]));
  assert.match(reasons.different, /error 121(?!.*put back)/);
  assert.match(reasons.missing, /error 121.*could not be put back/);
});

test('a document in a full partition is not deleted to make room', async (t) => {
  const { source, target, uris, simulator, datasets } = await scene([{ _id: 1, n: 1 }]);
  const app = await verifyingApp(t, uris);
  await app.run({ datasets });
  await source.updateOne({ _id: 1 }, { $set: { n: 2 } });
  await app.verify({ datasets });
  const full = {
    kind: 'refuse',
    items: [0],
    code: 13,
    message: 'Partition key reached maximum size',
  } as const;
  simulator.intercept(({ command }) =>
    ['insert', 'update'].includes(command) ? (full as never) : undefined,
  );
  assert.equal(exitCodeOf(await app.repair()), 3);
  assert.deepEqual(await target.find().toArray(), [{ _id: 1, n: 1 }]);
});

test('an insert that is throttled or cut off after its delete is still made', async (t) => {
  const { source, uris, simulator, datasets, assertCopied } = await scene([{ _id: 1, $price: 1 }]);
  const app = await verifyingApp(t, uris);
  await app.run({ datasets });
  await source.updateOne({ _id: 1 }, setPrice(2));
  await app.verify({ datasets });
  const faults = [{ kind: 'throttle' }, { kind: 'cut', when: 'before' }, { kind: 'cut', when: 'after' }];
  simulator.intercept(({ command }) => (command === 'insert' ? (faults.shift() as never) : undefined));
  assert.equal(exitCodeOf(await app.repair()), 0);
  assert.deepEqual(faults, []);
  await assertCopied('items');
});

test('a refusal with an unheard-of code is a reject if one document causes it, and else ends the run', async () => {
  const { db, uris, simulator, datasets, assertCopied } = await scene(numbered(8));
  const refusal = { kind: 'refuse', code: 7654321, message: 'Not this.' } as const;
  for (const fault of [refusal, { ...refusal, code: 2 }, { ...refusal, code: 14031, items: [0] }]) {
    simulator.intercept(({ command }) => (command === 'insert' ? fault : undefined));
    const { report } = await migrate(uris, { datasets });
    assert.match(report.error?.message ?? report.state, new RegExp(`error ${fault.code}: Not this`));
    assertLedger(report, { rejected: 0 });
    await bench.target.db(db).dropDatabase();
  }
  simulator.intercept(({ command, documents }) =>
    command === 'insert' && documents.some((bytes) => bytes.includes('document 5')) ? refusal : undefined,
  );
  const { report, rejects } = await migrate(uris, { datasets });
  assertLedger(report, { written: 7, rejected: 1 });
  assert.equal(rejects[0].key, '{"_id":5}');
  await assertCopied('items', { _id: { $ne: 5 } });
});

test("a target without the source's collation has an extra that only the collation brings under the filter", async (t) => {
  const states = ['open', 'Open', 'closed'];
  const { db, source, target, uris } = await scene(
    states.map((state, _id) => ({ _id, state })),
    { collation: CASE_BLIND },
  );
  const datasets = [{ from: `${db}.items`, filter: { state: 'open' } }];
  const app = await verifyingApp(t, uris);
  assertLedger(await app.run({ datasets }), { written: 2 });
  await source.deleteOne({ _id: 1 });
  await target.insertOne({ _id: 9, state: 'closed' });
  await app.verify({ datasets });
  assert.deepEqual(await app.found(), ['extra {"_id":1}']);
});

test("a collection is created from a stored plan whose collation names another server's ICU version", async (t) => {
  const { db } = await scene(numbered(1), { collation: CASE_BLIND });
  const connection = await kind.connect({ ...bench.servers, job: jobOf(), entraToken: () => assert.fail() });
  t.after(() => connection.close());
  const { inspection } = await open(connection, `${db}.items`, `${db}.items`);
  const name = { database: db, name: 'items' };
  const shape = { documents: 1, collation: { ...CASE_BLIND, version: '1.0' } };
  const dataset = { ...inspection, id: 0, from: name, to: name, settings: { from: `${db}.items` }, shape };
  await connection.open(dataset, jobOf()).prepare();
  assert.equal((await bench.target.db(db).collection('items').options()).collation.strength, 2);
});
