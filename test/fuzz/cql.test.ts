import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  elementsOf,
  endOfCells,
  integerBytes,
  integerOf,
  joinCells,
  splitCells,
} from '../../shared/cassandra/cells.js';
import { parseType, typeText } from '../../shared/cassandra/cql-type.js';
import { describeKey } from '../../shared/cassandra/keys.js';
import { RangeReader } from '../../shared/cassandra/reader.js';
import { partitionBounds, within } from '../../shared/cassandra/split.js';
import type { Random } from '../support/random.js';
import { damagedBytes, damagedText, forSeeds, unlessRefused } from './fuzz.js';

const CUT_SHORT = /^Error: A CQL value is cut short/;
const UNKNOWN_TYPE = /^Refusal: The column type/;
const LEAVES = (
  'ascii bigint blob boolean date decimal double duration float inet int smallint text time timestamp ' +
  `timeuuid tinyint uuid varint "point" "a""<b" 'x.Y'`
).split(' ');

function randomType(random: Random, depth: number): string {
  if (depth === 0 || random.below(2) === 0) return random.pick(LEAVES);
  const [a, b] = [randomType(random, depth - 1), randomType(random, depth - 1)];
  return random.pick([
    `frozen<list<${a}>>`,
    `set<${a}>`,
    `map<${a}, ${b}>`,
    `tuple<${a}, ${b}>`,
    `vector<${a}, 3>`,
  ]);
}

const randomCells = (random: Random) =>
  random.some(5, () => (random.below(5) === 0 ? null : random.bytes(random.pick([0, 1, 3, 4, 8, 16]))));

const tableOf = (type: string) => ({
  partitionKey: [{ name: 'id', type: parseType(type) }],
  clustering: [],
  values: [],
  userTypes: [{ name: 'point', fields: [{ name: 'x', type: parseType('double') }] }],
  defaultTtl: 0,
  compact: false,
});

test('cells, integers and types survive a round trip', () =>
  forSeeds(1000, (random) => {
    const cells = randomCells(random);
    const data = joinCells(cells);
    assert.deepEqual(splitCells(data), cells);
    const count = random.below(cells.length + 1);
    assert.equal(endOfCells(data, count), joinCells(cells.slice(0, count)).length);
    const integer = random.bytes(8).readBigInt64BE() ** BigInt(random.below(4));
    assert.equal(integerOf(integerBytes(integer)), integer);
    const type = randomType(random, 3);
    assert.equal(typeText(parseType(type)), type);
  }));

test('damaged cells are walked within their bytes, or called cut short', () =>
  forSeeds(2000, (random) => {
    const cells = randomCells(random);
    const data = damagedBytes(random, joinCells(cells));
    unlessRefused(CUT_SHORT, () => splitCells(data));
    unlessRefused(CUT_SHORT, () => elementsOf(data));
    assert.ok((unlessRefused(CUT_SHORT, () => endOfCells(data, cells.length)) ?? 0) <= data.length);
  }));

test('a key is described whatever bytes its value has', () =>
  forSeeds(3000, (random) => {
    const inner = joinCells(randomCells(random));
    const cell = random.pick([
      random.bytes(random.below(18)),
      inner,
      Buffer.concat([random.bytes(4), inner]),
    ]);
    assert.match(
      describeKey(tableOf(randomType(random, 2)), joinCells([cell]).toString('base64url')),
      /^id = ./,
    );
  }));

test('a damaged type is refused, or parsed to one that can be written back', async () => {
  await forSeeds(2000, (random) => {
    const text = damagedText(random, randomType(random, 3), [...'<>,"\' (;é0', 'frozen<']);
    const type = unlessRefused(UNKNOWN_TYPE, () => parseType(text));
    if (type) assert.deepEqual(parseType(typeText(type)), type);
  });
  assert.throws(() => parseType('list<'.repeat(50_000)), UNKNOWN_TYPE);
});

test('damaged bounds are refused, or reach the query only as parameters', () =>
  forSeeds(2000, (random) => {
    const bounds = random.pick([partitionBounds([random.bytes(4)]), '{"after":"00ff","upTo":"7f00"}']);
    const text = damagedText(random, bounds, [...'"[]{},:0fg\' ', 'null']);
    const statement = unlessRefused(/^Refusal: The stored bounds/, () => within('', tableOf('int'), text));
    if (statement) assert.match(statement.query, /^( (WHERE|AND) ("id" =|token\("id"\) (>|<=)) \?)*$/);
  }));

test('a cursor with a foreign character is refused before the server is asked', () =>
  forSeeds(300, async (random) => {
    const cursor = `${random.bytes(12).toString('base64url')}.${random.bytes(6).toString('base64url')}`;
    const at = random.below(cursor.length + 1);
    const damaged = cursor.slice(0, at) + random.pick([...'. =/\n\0é']) + cursor.slice(at);
    const reader = new RangeReader(() => Promise.resolve({} as never), '{}', damaged);
    await assert.rejects(reader.next(1), /^Refusal: The stored cursor/);
  }));
