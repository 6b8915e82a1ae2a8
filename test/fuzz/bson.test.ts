import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BSON } from 'mongodb';
import { packBounds, packCursor, unpackBounds, unpackCursor } from '../../shared/mongo/bounds.js';
import { queriesBetween } from '../../shared/mongo/id-order.js';
import { describeKey, identity, idOf, keyDocumentOf, Keys } from '../../shared/mongo/keys.js';
import { asObject, fieldsOf, fromFields, raw, rawObject } from '../../shared/mongo/raw-bson.js';
import { sameDocument } from '../../shared/mongo/same-document.js';
import type { Random } from '../support/random.js';
import { damagedBytes, damagedText, forSeeds, unlessRefused } from './fuzz.js';

const MALFORMED = /^MalformedBson/;
const keys = new Keys('f0.f1');

function randomValue(random: Random, depth: number): unknown {
  const scalars = [
    () => random.pick([null, true, NaN, -0, Infinity, 7, new BSON.MinKey(), new BSON.MaxKey()]),
    () => new BSON.Double(random.bytes(8).readDoubleLE()),
    () => random.bytes(8).readBigInt64LE(),
    () => new BSON.Decimal128(random.bytes(16)),
    () => new BSON.ObjectId(random.bytes(12)),
    () => new BSON.Binary(random.bytes(random.below(20)), random.pick([0, 2, 4, 128])),
    () => new BSON.Timestamp({ t: random.below(99), i: 1 }),
    () => new BSON.BSONRegExp(random.text(['a', '.'], 3), 'i'),
    () => new BSON.Code('x', random.pick([undefined, { a: 1 }])),
    () => new BSON.BSONSymbol('s'),
    () => new Date(random.below(2 ** 42)),
    () => random.text(['a', '\0', '注', '🛒'], 5),
  ];
  if (depth === 0 || random.below(3) > 0) return random.pick(scalars)();
  return random.pick([randomFields(random, depth - 1), random.some(3, () => randomValue(random, depth - 1))]);
}

const randomFields = (random: Random, depth: number) =>
  Object.fromEntries(random.some(4, (index) => [`f${index}`, randomValue(random, depth)] as const));

function randomDocument(random: Random) {
  const value = { _id: randomValue(random, 2), ...randomFields(random, 3) };
  return { names: Object.keys(value), bytes: Buffer.from(BSON.serialize(value)) };
}

test('a document, its key, bounds and cursor survive being taken apart', () =>
  forSeeds(1000, (random) => {
    const { names, bytes } = randomDocument(random);
    const fields = fieldsOf(bytes);
    assert.deepEqual(
      fields.map(({ name }) => String(name)),
      names,
    );
    assert.deepEqual(fromFields(fields), bytes);
    assert.ok(sameDocument(bytes, fromFields(fields.toReversed())));
    const id = idOf(bytes);
    assert.deepEqual(idOf(keyDocumentOf(keys.keyOf(bytes))), id);
    const cursor = { value: id, inclusive: random.pick([true, false]) };
    assert.deepEqual(unpackCursor(packCursor(cursor)), cursor);
    const bounds = { from: id, where: asObject(bytes), indexed: true };
    assert.deepEqual(unpackBounds(packBounds(bounds)), bounds);
  }));

test('a damaged document is walked or called malformed, and is never the same as the whole one', () =>
  forSeeds(3000, (random) => {
    const { bytes } = randomDocument(random);
    const damaged = damagedBytes(random, bytes);
    if (damaged.length >= 4 && random.below(4) > 0) damaged.writeInt32LE(damaged.length);
    unlessRefused(MALFORMED, () => identity(asObject(damaged)));
    unlessRefused(MALFORMED, () => keys.queryFor(damaged));
    unlessRefused(MALFORMED, () => describeKey(keys.keyOf(damaged)));
    unlessRefused(MALFORMED, () => queriesBetween({ value: idOf(damaged), inclusive: true }, idOf(bytes)));
    assert.equal(
      unlessRefused(MALFORMED, () => sameDocument(bytes, damaged)) ?? false,
      damaged.equals(bytes),
    );
  }));

test('damaged bounds and cursors are called malformed, or are exactly what would be stored', () =>
  forSeeds(2000, (random) => {
    const value = idOf(randomDocument(random).bytes);
    const pieces = [...'A_-=>"{}: é', 'null'];
    const cursor = damagedText(random, packCursor({ value, inclusive: false }), pieces);
    const lower = unlessRefused(MALFORMED, () => unpackCursor(cursor));
    if (lower) assert.equal(packCursor(lower), cursor);
    const text = damagedText(random, packBounds({ to: value }), pieces);
    unlessRefused(MALFORMED, () => queriesBetween(lower, unpackBounds(text).to));
  }));

test('nesting is walked as deep as a server allows, and beyond that does not overflow the stack', () => {
  const nested = (depth: number, leaf: number) => {
    let value = raw(leaf);
    for (let level = 0; level < depth; level++) value = rawObject({ _id: value });
    return value;
  };
  assert.notEqual(identity(nested(200, 1)), identity(nested(200, 2)));
  assert.ok(!sameDocument(nested(200, 1).bytes, nested(200, 2).bytes));
  const [one, other] = [nested(8000, 1), nested(8000, 2)];
  unlessRefused(MALFORMED, () => identity(one));
  unlessRefused(MALFORMED, () => sameDocument(one.bytes, other.bytes));
  unlessRefused(MALFORMED, () => describeKey(keys.keyOf(one.bytes)));
});
