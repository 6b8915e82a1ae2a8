import assert from 'node:assert/strict';
import { after, test, type TestContext } from 'node:test';
import { BSON, Double, Long } from 'mongodb';
import { bytesOf, openMongoBench } from '../support/mongo-judge.js';
import { assertExit, assertProof, items, provingApp, sidesOf } from '../support/proof.js';

const bench = await openMongoBench();
after(() => bench.close());

async function copied(t: TestContext, into: 'mongod' | 'simulator') {
  const scene = await bench.scene({ items: items(0, 10) });
  const app = await provingApp(t, into === 'mongod' ? bench.servers : scene.uris);
  assertExit(await app.run({ datasets: [{ from: `${scene.db}.items`, throughput: 10_000 }] }), 0);
  return { ...scene, ...sidesOf(bench, scene.db), app };
}

test('a repair is identical only after a new comparison of everything', async (t) => {
  const { app, source, target, assertCopied } = await copied(t, 'mongod');
  await target.updateOne({ _id: 1 }, { $set: { n: 'listed' } });
  assertExit(await app.verify(), 3);
  await target.updateOne({ _id: 2 }, { $set: { n: 'not listed' } });
  await source.updateOne({ _id: 3 }, { $set: { n: 'newer' } });

  const first = await app.repair();
  assertExit(first, 3);
  assert.deepEqual([first.repair?.rewritten, first.verification?.different], [1, 2]);
  assertProof(first.proof, 'different', { records: 'failed' });

  const second = await app.repair();
  await assertCopied('items');
  assertExit(second, 0);
  assertProof(second.proof, 'identical');
});

test('extras that no filter can tell from those of others leave the count open', async (t) => {
  const { db } = await bench.scene({ items: items(0, 10, () => ({ state: 'live' })) });
  const app = await provingApp(t, bench.servers);
  const dataset = { from: `${db}.items`, filter: { state: 'live' }, reshape: { drop: ['state'] } };
  assertProof((await app.run({ datasets: [dataset] })).proof, 'identical');
  await sidesOf(bench, db).source.deleteMany({ _id: { $lt: 4 } });
  assertProof((await app.verify()).proof, 'qualified', { count: 'skipped' });
});

test('a date in a nested array expires nothing, so its missing document is listed and repaired', async (t) => {
  const { db, assertCopied } = await bench.scene({ items: items(0, 3, () => ({ at: [[new Date(0)]] })) });
  const { source, target } = sidesOf(bench, db);
  await source.createIndex({ at: 1 }, { expireAfterSeconds: 60 });
  const app = await provingApp(t, bench.servers);
  await app.run({ datasets: [{ from: `${db}.items` }] });
  await target.deleteOne({ _id: 1 });
  assert.equal((await app.verify()).verification?.missing, 1);
  assertExit(await app.repair(), 0);
  await assertCopied('items');
});

test('a replay is identical only after a new comparison of everything', async (t) => {
  const { db } = await bench.scene({ items: items(0, 10) });
  const { target } = sidesOf(bench, db);
  await target.insertOne({ _id: 1, n: 'in the way' });
  const app = await provingApp(t, bench.servers);
  assert.equal((await app.run({ datasets: [{ from: `${db}.items` }] })).totals.rejected, 1);
  await target.deleteOne({ _id: 1 });
  await target.updateOne({ _id: 2 }, { $set: { n: 'not listed' } });

  const report = await app.replay();
  assertExit(report, 3);
  assert.deepEqual([report.totals.rejected, report.verification?.different], [0, 1]);
  assertProof(report.proof, 'different', { records: 'failed' });
});

for (const damage of ['different', 'missing']) {
  test(`a repair that meets a fault does not write a ${damage} record a second time`, async (t) => {
    const { app, target, simulator } = await copied(t, 'simulator');
    const both = { _id: { $in: [1, 2] } };
    await (damage === 'missing'
      ? target.deleteMany(both)
      : target.updateMany(both, { $set: { n: 'wrong' } }));
    await app.verify();

    // Document 2 fails twice. Between the two, the application changes document 1, which is repaired by then.
    let failures = 0;
    simulator.intercept(async ({ documents }) => {
      const ids = documents.map((bytes) => BSON.deserialize(bytes)).map((each) => (each.u ?? each)._id);
      if (!ids.includes(2) || ++failures > 2) return undefined;
      if (failures === 2) {
        const repaired = { _id: 1, n: 1 };
        await (damage === 'missing'
          ? target.deleteOne(repaired)
          : target.replaceOne(repaired, { n: 'live' }));
      }
      return { kind: 'refuse', items: [ids.indexOf(2)], code: 1, message: 'Internal error.' };
    });
    await app.repair();
    assert.equal(failures, 3);
    assert.deepEqual(await target.find(both).sort('_id').toArray(), [
      ...(damage === 'missing' ? [] : [{ _id: 1, n: 'live' }]),
      { _id: 2, n: 2 },
    ]);
  });
}

for (const into of ['mongod', 'simulator'] as const) {
  test(`an undo on the ${into} puts back the bytes that a repair destroyed, but not over a later write`, async (t) => {
    const { db, app, target } = await copied(t, into);
    const theirs = { whole: new Double(1), long: Long.fromInt(1), order: { b: 1, a: 2 } };
    await target.updateMany({ _id: { $in: [1, 2, 3] } }, { $set: theirs });
    await target.insertMany(items(20, 22, () => theirs));
    const untouched = { _id: { $nin: [2, 3, 21] } };
    const before = await bytesOf(bench.target, db, 'items', untouched);
    await app.verify();
    assertExit(await app.repair({ deleteExtra: true }), 0);
    await target.replaceOne({ _id: 2 }, { live: true });
    await target.deleteOne({ _id: 3 });
    await target.insertOne({ _id: 21, live: true });

    const assertUndone = async () => {
      assert.deepEqual(await bytesOf(bench.target, db, 'items', untouched), before);
      assert.deepEqual(await target.find({ $nor: [untouched] }, { sort: '_id' }).toArray(), [
        { _id: 2, live: true },
        { _id: 21, live: true },
      ]);
    };
    const undo = await (into === 'mongod' ? app.cli : app.overHttp)('repair', 'test', '--undo', '--json');
    assert.equal(undo.code, 3, undo.all);
    await assertUndone();
    const { verification, proof } = undo.json();
    assert.deepEqual([verification.different, verification.missing, verification.extra], [2, 1, 2]);
    assertProof(proof, 'different', { records: 'failed' });

    // Whether it is refused or finds nothing to do, a second undo is no redo.
    await app.repair({ undo: true }).catch(() => undefined);
    await assertUndone();
  });
}
