import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { BSON } from 'mongodb';
import { migrate, openApp, testJob } from '../support/app.js';
import { assertLedger, bytesOf, type MongoBench, openMongoBench } from '../support/mongo-judge.js';
import { foundIn, indexesOf } from '../support/plan.js';

let bench: MongoBench;
before(async () => (bench = await openMongoBench()));
after(() => bench.close());

/** Values that would not survive being decoded and encoded again. */
const fragile = {
  one: new BSON.Double(1),
  long: BSON.Long.fromInt(5),
  order: new Map([
    ['2', 1],
    ['1', 2],
  ]),
};

test('fields are dropped, renamed and joined into a shard key; other bytes stay, and indexes follow', async () => {
  const { db, uris } = await bench.scene({
    items: [
      {
        _id: 1,
        org: 'acme',
        secret: 1,
        fragile,
        place: { zip: 7, region: 3 },
        lines: [{ n: 1, cost: 2 }, 5],
      },
      { _id: 2, org: 'acme', tenant: 'taken', place: { region: 3 } },
      { _id: 3, org: 'acme' },
      { _id: 4, org: 'filtered out', place: { region: 3 } },
    ],
  });
  await bench.source
    .db(db)
    .collection('items')
    .createIndexes([
      { key: { org: 1, 'place.zip': -1 }, name: 'renamed' },
      { key: { secret: 1 }, name: 'dropped' },
    ]);
  const reshape = {
    drop: ['secret', 'lines.cost'],
    rename: { org: 'tenant', 'place.zip': 'place.postcode' },
    shardKeyFrom: ['org', 'place.region'],
  };
  const datasets = [{ from: `${db}.items`, shardKey: 'pk', filter: { org: 'acme' }, reshape }];
  const expected = {
    _id: 1,
    tenant: 'acme',
    fragile,
    place: { postcode: 7, region: 3 },
    lines: [{ n: 1 }, 5],
    pk: 'acme-3',
  };
  for (const counts of [{ written: 1 }, { alreadyPresent: 1 }]) {
    const { report, rejects } = await migrate(uris, { datasets });
    assertLedger(report, { read: 3, rejected: 2, ...counts });
    assert.deepEqual(rejects.map(({ code }) => code).sort(), ['name-clash', 'shard-key-missing']);
    assert.deepEqual(await bytesOf(bench.target, db, 'items'), [
      Buffer.from(BSON.serialize(expected)).toString('hex'),
    ]);
    assert.deepEqual(await indexesOf(bench.target, db, 'items'), {
      renamed: '[{"tenant":1,"place.postcode":-1}]',
    });
    for (const code of ['name-clash', 'index-on-dropped-field'])
      assert.ok(foundIn(report, 'items').includes(`warning ${code}`));
  }
});

test('verification follows the rules, with a filter on a renamed field', async (context) => {
  const { db, uris } = await bench.scene({
    items: [1, 2, 3].map((_id) => ({ _id, org: 'acme', secret: _id })),
  });
  const reshape = { drop: ['secret'], rename: { org: 'tenant' }, shardKeyFrom: ['org', '_id'] };
  const app = await openApp(uris);
  context.after(app.close);
  const copied = await app.run({
    datasets: [{ from: `${db}.items`, shardKey: 'pk', filter: { org: { $ne: 'other' } }, reshape }],
  });
  assert.deepEqual([copied.verification?.compared, copied.verification?.clean], [3, true]);
  const target = bench.target.db(db).collection<{ _id: number; tenant?: string; pk?: string }>('items');
  await target.updateOne({ _id: 1 }, { $set: { secret: 1 } });
  await target.insertMany([
    { _id: 8, tenant: 'acme', pk: 'acme-8' },
    { _id: 9, tenant: 'other', pk: 'other-9' },
  ]);
  await app.operations.perform('test', 'verify');
  const { missing, different, extra } = (await app.settled()).verification!;
  assert.deepEqual({ missing, different, extra }, { missing: 0, different: 1, extra: 1 });
});

test('rules that touch _id or contradict each other are refused', () => {
  const refusals: [object, RegExp][] = [
    [{ drop: ['_id.part'] }, /must not change _id/],
    [{ rename: { a: '_id' } }, /must not change _id/],
    [{ rename: { a: 'c', b: 'c' } }, /same name/],
    [{ rename: { 'a.b': 'b' } }, /last name/],
    [{ drop: ['a'], rename: { 'a.b': 'a.c' } }, /both drop and rename/],
    [{ shardKeyFrom: ['a'] }, /needs a shardKey/],
  ];
  for (const [reshape, message] of refusals)
    assert.throws(() => testJob({ datasets: [{ from: 'a.b', reshape }] }), message);
});
