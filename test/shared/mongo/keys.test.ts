import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Decimal128, Double, Int32, Long, MongoClient } from 'mongodb';
import { identity } from '../../../shared/mongo/keys.js';
import { raw } from '../../../shared/mongo/raw-bson.js';
import { keyText } from '../../../shared/mongo/reshaping.js';
import { testTarget, uniqueName } from '../../support/mongod.js';
import { Random } from '../../support/random.js';

const EDGES = [
  ...['0', '-0', '0E+300', '1', '1.000', '10E-1', '0.1', '0.5', '-0.375', '1E+3', '1E+22', '1E+23', '1E-7'],
  ...['1.00000000000000000001', '1.00000000000000000002', '0.1000000000000000055511151231257827'],
  ...['9007199254740992', '9007199254740993', '9223372036854775807', '9223372036854775808'],
  ...['4503599627370496.5', '3.552713678800500929355621337890625E-15', '5E-324', '1E-400', '2E-400'],
  ...['1E+400', '-1E+400', '1E+6144', 'Infinity', '-Infinity', 'NaN'],
];

/** The nearest value of each type. */
function spellings(text: string) {
  const number = Number(text);
  const whole = /^-?\d+$/.test(text) ? BigInt(text) : BigInt(Number.isInteger(number) ? number : 0);
  const long = Long.fromBigInt(BigInt.asIntN(64, whole));
  return [new Decimal128(text), new Double(number), long, new Int32(number | 0)];
}

test("two numbers have one identity exactly when the server's _id index holds them equal", async (t) => {
  const server = await testTarget();
  const client = await MongoClient.connect(server.uri);
  const db = client.db(uniqueName('keys'));
  t.after(async () => {
    await db.dropDatabase();
    await client.close();
    await server.stop();
  });
  const random = new Random(1);
  const drawn = Array.from({ length: 150 }, () => [
    `${random.below(2000) - 1000}E${random.below(30) - 6}`,
    (random.below(2 ** 20) / 2 ** random.below(24)).toFixed(24),
  ]);
  const anyBits = Array.from({ length: 200 }, () => new Decimal128(random.bytes(16)));
  const numbers = [...[...EDGES, ...drawn.flat()].flatMap(spellings), ...anyBits];
  const ids = numbers.flatMap((number) => [number, { a: [{ b: number }] }]);

  const updates = ids.map((_id, index) => ({ q: { _id }, u: { $push: { equal: index } }, upsert: true }));
  assert.equal((await db.command({ update: 'ids', updates })).n, ids.length);
  const theirs = (await db.collection('ids').find().toArray()).map(({ equal }) => equal.join());
  const ours = new Map<string, number[]>();
  for (const [index, id] of ids.entries())
    ours.set(identity(raw(id)), [...(ours.get(identity(raw(id))) ?? []), index]);
  assert.deepEqual([...ours.values()].map((equal) => equal.join()).sort(), theirs.sort());
});

test('a decimal in a made shard key has the text that targets already hold', () => {
  const texts = [
    '0.1',
    '1.50',
    '1.00000000000000000001',
    '9007199254740993.00',
    '1E+23',
    '1E+400',
    '-0',
    'NaN',
  ];
  assert.deepEqual(
    texts.map((text) => keyText(raw(new Decimal128(text)))),
    ['0.1', '1.5', '1', '9007199254740993', '99999999999999991611392', 'Infinity', '0', 'NaN'],
  );
});
