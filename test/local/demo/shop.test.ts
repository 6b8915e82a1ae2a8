import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MongoClient } from 'mongodb';
import { seedShop } from '../../../local/demo/shop.js';
import { testTarget, uniqueName } from '../../support/mongod.js';

test('the sample shop is the same every time, and goes only into an empty database', async (t) => {
  const server = await testTarget();
  const client = new MongoClient(server.uri);
  t.after(async () => {
    await client.close();
    await server.stop();
  });
  const hashes = [];
  for (const database of [uniqueName('shop'), uniqueName('shop')]) {
    const counts = await seedShop(server.uri, { database });
    assert.deepEqual(counts, { customers: 600, products: 200, orders: 2200, returns: 0 });
    const db = client.db(database);
    for (const [name, count] of Object.entries(counts))
      assert.equal(await db.collection(name).countDocuments(), count);
    await assert.rejects(seedShop(server.uri, { database }), /not empty/);
    hashes.push((await db.command({ dbHash: 1 })).md5);
    await db.dropDatabase();
  }
  assert.equal(hashes[0], hashes[1]);
});
