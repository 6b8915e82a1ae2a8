import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { BSON } from 'mongodb';
import { migrate, openApp, testJob } from '../support/app.js';
import { until } from '../support/cli.js';
import { type MongoBench, numbered, openMongoBench } from '../support/mongo-judge.js';
import { indexesOf, messageOf } from '../support/plan.js';

let bench: MongoBench;
before(async () => (bench = await openMongoBench()));
after(() => bench.close());

const documents = (count: number) => numbered(count, (n) => ({ tenant: n % 7, code: n, at: new Date() }));

test('a MongoDB target gets every kind of index, with its key order and options', async () => {
  const { db, uris } = await bench.scene({});
  const items = await bench.source.db(db).createCollection('items', { collation: { locale: 'fr' } });
  await items.insertMany(documents(20));
  const simple = { locale: 'simple' };
  await items.createIndexes([
    { key: { code: -1, tenant: 1 }, unique: true, sparse: true },
    {
      key: new Map([
        ['b', 1],
        ['2', -1],
        ['1', 1],
      ]),
      name: 'numeric',
    },
    { key: { tenant: 1 }, partialFilterExpression: { code: { $gt: 5 } }, hidden: true },
    { key: { text: 'text' }, weights: { text: 3 }, default_language: 'german', collation: simple },
    { key: { code: 'hashed' }, collation: simple },
    { key: { place: '2dsphere' } },
    { key: { '$**': 1 }, wildcardProjection: { text: 1 } },
    { key: { at: 1 }, expireAfterSeconds: 9999 },
  ]);
  const { report } = await migrate(
    { ...uris, target: bench.servers.target },
    { datasets: [{ from: `${db}.*` }] },
  );
  assert.equal(report.state, 'completed', report.error?.message);
  assert.deepEqual(await indexesOf(bench.target, db, 'items'), await indexesOf(bench.source, db, 'items'));
  // Only the server can tell the order of paths that look like numbers.
  await bench.target
    .db(db)
    .collection('items')
    .findOne(
      {},
      {
        hint: new Map([
          ['b', 1],
          ['2', -1],
          ['1', 1],
        ]),
      },
    );
});

test('Cosmos DB gets unique indexes at creation and the rest after the last record, translated or listed', async () => {
  const { db, uris, simulator, assertCopied } = await bench.scene(
    { items: documents(200) },
    { uniqueIndexesAtCreationOnly: true },
  );
  await bench.source
    .db(db)
    .collection('items')
    .createIndexes([
      { key: { code: -1, tenant: 1 }, unique: true, name: 'unique' },
      { key: { text: 'hashed' }, name: 'hashed' },
      { key: { note: 1 }, sparse: true, name: 'sparse' },
      { key: { text: 'text' }, name: 'words' },
      { key: { at: 1 }, expireAfterSeconds: 9999, name: 'ttl' },
      { key: { other: 1 }, name: 'skipped' },
    ]);
  const sent: string[] = [];
  simulator.intercept(({ command }) => void sent.push(command));
  const datasets = [
    { from: `${db}.items`, shardKey: 'tenant', throughput: 10_000, skipIndexes: ['skipped'] },
  ];
  const { report } = await migrate(uris, { datasets });
  await assertCopied('items');
  assert.deepEqual(await indexesOf(bench.target, db, 'items'), {
    unique: '[{"tenant":1,"code":-1},"unique",true]',
    unique_order: '[{"code":-1,"tenant":1}]',
    hashed: '[{"text":1}]',
    sparse: '[{"note":1}]',
    ttl: '[{"at":1}]',
  });
  assert.ok(sent.lastIndexOf('insert') < sent.indexOf('createIndexes'));
  assert.equal(report.state, 'completed');
  assert.match(messageOf(report, 'unsupported-index'), /words/);
  assert.match(messageOf(report, 'index-not-built'), /ttl .* expires nothing.*EnableTtlOnCustomPath/);
});

test('an account that takes a TTL index gets it, unless a single document has a field ttl', async () => {
  const collections = { safe: documents(5), risky: [...documents(5), { _id: -1, ttl: 1 }] };
  const { db, uris } = await bench.scene(collections, { ttlOnCustomPath: true });
  for (const name of Object.keys(collections))
    await bench.source.db(db).collection(name).createIndex({ at: 1 }, { expireAfterSeconds: 9999 });
  await migrate(uris, { datasets: [{ from: `${db}.*` }] });
  assert.deepEqual(await indexesOf(bench.target, db, 'safe'), {
    at_1: '[{"at":1},"expireAfterSeconds",9999]',
  });
  assert.deepEqual(await indexesOf(bench.target, db, 'risky'), { at_1: '[{"at":1}]' });
});

test('the report shows the index that is being built, and one that is refused does not stop the others', async () => {
  const { db, uris, simulator } = await bench.scene({ items: documents(5) });
  await bench.source
    .db(db)
    .collection('items')
    .createIndexes(['a', 'b', 'c'].map((name) => ({ key: { [name]: 1 }, name })));
  let release = () => {};
  const held = new Promise<undefined>((resolve) => (release = () => resolve(undefined)));
  simulator.intercept(({ command, body }) => {
    const name = command === 'createIndexes' && BSON.deserialize(body).indexes[0].name;
    return name === 'a'
      ? { kind: 'refuse', code: 67, message: 'Too many indexes.' }
      : name === 'b'
        ? held
        : undefined;
  });
  const app = await openApp(uris);
  try {
    await app.operations.start(testJob({ datasets: [{ from: `${db}.*` }], verify: 'off' }));
    const shown = await until('b is shown', async () => {
      const { indexing } = await app.operations.report('test');
      return indexing?.building[0]?.index === 'b' && indexing;
    });
    assert.deepEqual(shown, { done: 1, of: 3, building: [{ dataset: `${db}.items`, index: 'b' }] });
    release();
    const report = await app.settled();
    assert.equal(report.state, 'completed');
    assert.match(messageOf(report, 'index-not-built'), /index a .*Too many indexes/);
    assert.deepEqual(Object.keys(await indexesOf(bench.target, db, 'items')), ['b', 'c']);
  } finally {
    release();
    await app.close();
  }
});
