import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { BSON, ObjectId } from 'mongodb';
import { kind } from '../../../shared/mongo/kind.js';
import { jobOf, open } from '../../support/database.js';
import { type MongoBench, numbered, openMongoBench } from '../../support/mongo-judge.js';

let bench: MongoBench;
let connection: Awaited<ReturnType<typeof kind.connect>>;
before(async () => {
  bench = await openMongoBench();
  connection = await kind.connect({
    ...bench.servers,
    job: jobOf(),
    entraToken: () => Promise.reject(new Error('None.')),
  });
});
after(async () => {
  await connection.close();
  await bench.close();
});

test('ranges are balanced, and neither splitting nor reading scans more than it must', async () => {
  const kinds = [(i: number) => i * i, (i: number) => `key ${i}`, ObjectId.createFromTime];
  // `$sample` favours some pages once a server has evicted a part of a collection, so pages must not follow `_id`.
  const scattered = (i: number) => (i * 7919) % 30_000;
  const { db } = await bench.scene({ items: numbered(30_000, (i) => ({ _id: kinds[i % 3](scattered(i)) })) });
  const { access } = await open(connection, `${db}.items`, `${db}.items`);
  const source = bench.source.db(db);
  await source.command({ profile: 0 });
  await source.createCollection('system.profile', { capped: true, size: 2 ** 24 });
  await source.command({ profile: 2 });
  const sizes: number[] = [];
  for (const bounds of await access.split('source', 8)) {
    const reader = access.reader({ side: 'source', bounds, cursor: undefined });
    let size = 0;
    for (let page = await reader.next(1000); !page.last; page = await reader.next(1000))
      size += page.records.length;
    sizes.push(size);
  }
  await source.command({ profile: 0 });
  assert.equal(
    sizes.reduce((a, b) => a + b),
    30_000,
  );
  assert.ok(sizes.length === 8 && Math.max(...sizes) < 1.5 * (30_000 / 8), sizes.join());
  const profile = await source
    .collection('system.profile')
    .find({ docsExamined: { $exists: true } }, { raw: true })
    .toArray();
  const queries = profile.map((bytes) => BSON.deserialize(bytes as unknown as Uint8Array));
  assert.ok(queries.length > 30);
  assert.ok(
    Math.max(...queries.map(({ docsExamined, keysExamined }) => Math.max(docsExamined, keysExamined))) <=
      1100,
  );
});

test('the parts of what is left of a range hold each remaining document once', async () => {
  const { db, simulator } = await bench.scene({
    items: numbered(6000, (i) => ({ _id: i % 2 === 0 ? i : `key ${i}` })),
    numbers: numbered(3000),
  });
  await bench.target.db(db).collection('numbers').insertMany(numbered(3000));
  const cosmos = await kind.connect({
    source: simulator.uri,
    target: bench.servers.source,
    job: jobOf(),
    entraToken: () => Promise.reject(new Error('None.')),
  });
  for (const [from, name, total] of [
    [connection, 'items', 6000],
    [cosmos, 'numbers', 3000],
  ] as const) {
    const { access } = await open(from, `${db}.${name}`, `${db}.copy`);
    const keys: string[] = [];
    for (const bounds of await access.split('source', 2)) {
      const first = await access.reader({ side: 'source', bounds, cursor: undefined }).next(300);
      keys.push(...first.records.map(access.keyOf));
      const parts = await access.divide!({ side: 'source', bounds, cursor: first.cursor }, 4);
      assert.equal(parts.length, 4);
      for (const [index, part] of parts.entries()) {
        const reader = access.reader({
          side: 'source',
          bounds: part,
          cursor: index === 0 ? first.cursor : undefined,
        });
        for (let page = await reader.next(1000); !page.last; page = await reader.next(1000))
          keys.push(...page.records.map(access.keyOf));
      }
    }
    assert.deepEqual([keys.length, new Set(keys).size], [total, total]);
  }
  await cosmos.close();
});
