import assert from 'node:assert/strict';
import { test } from 'node:test';
import { integerOf, joinCells, splitCells } from '../../../shared/cassandra/cells.js';
import { parseType, typeText } from '../../../shared/cassandra/cql-type.js';
import { describeKey } from '../../../shared/cassandra/keys.js';
import { ringOf, splitRing, within } from '../../../shared/cassandra/split.js';

const tableOf = (...types: string[]) => ({
  partitionKey: types.map((type, index) => ({
    name: index === 0 ? 'id' : `Part ${index}`,
    type: parseType(type),
  })),
  clustering: [],
  values: [],
  userTypes: [{ name: 'point', fields: [{ name: 'X', type: parseType('tinyint') }] }],
  defaultTtl: 0,
  compact: false,
});
const slices = (partitioner: string, count: number) =>
  splitRing(ringOf({ facts: { partitioner } } as never), count).map((bounds) => {
    const { query, params } = within('', tableOf('int'), bounds);
    return [query.replaceAll('token("id")', 't').trim(), ...params.map((token) => integerOf(token!))];
  });

test('slices meet without a gap and are open at both ends; an unknown partitioner has one', () => {
  assert.deepEqual(slices('Murmur3Partitioner', 2), [
    ['WHERE t <= ?', -1n],
    ['WHERE t > ?', -1n],
  ]);
  const third = (2n ** 127n + 1n) / 3n;
  assert.deepEqual(slices('RandomPartitioner', 3), [
    ['WHERE t <= ?', third - 1n],
    ['WHERE t > ? AND t <= ?', third - 1n, 2n * third - 1n],
    ['WHERE t > ?', 2n * third - 1n],
  ]);
  assert.deepEqual(slices('ByteOrderedPartitioner', 9), [['']]);
});

test('damaged bounds, types and cells are errors', () => {
  for (const bounds of ['', '[]', '{"after":"0"}', '{"after":"00 OR 1"}']) {
    assert.throws(() => within('', tableOf('int'), bounds), /bounds of a range are damaged/);
  }
  for (const type of ['', 'list<', 'list<int', 'int>', 'int) WITH x', 'drop<int>', '"open']) {
    assert.throws(() => parseType(type), /not one that rangeferry knows/);
  }
  for (const hex of ['00', '0000000200', '7fffffff']) {
    assert.throws(() => splitCells(Buffer.from(hex, 'hex')), /cut short/);
  }
});

test('a type is written back with its names quoted', () => {
  assert.equal(
    typeText(parseType(`map<varchar,frozen<tuple<"a"">, b", point, 'x.Y', vector<float, 3>>>>`)),
    `map<text, frozen<tuple<"a"">, b", "point", 'x.Y', vector<float, 3>>>>`,
  );
});

test('a key reads as it would in a query', () => {
  const table = tableOf('text', 'int', 'frozen<tuple<boolean, frozen<point>>>', 'frozen<map<tinyint, blob>>');
  const one = Buffer.of(1);
  const map = Buffer.concat([Buffer.of(0, 0, 0, 1), joinCells([Buffer.of(255), one])]);
  const key = joinCells([Buffer.from("it's"), Buffer.alloc(0), joinCells([null, joinCells([one])]), map]);
  assert.equal(
    describeKey(table, key.toString('base64url')),
    `id = 'it''s' AND "Part 1" = blobAsint(0x) AND "Part 2" = (null, {"X": 1}) AND "Part 3" = {-1: 0x01}`,
  );
});
