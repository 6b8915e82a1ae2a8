// A few of the soak's schedules. One that fails runs alone with: npm run soak -- --seed N
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { testCassandra } from '../support/cassandra.js';
import { testServers } from '../support/mongod.js';
import { type Result, runSchedules } from './pool.js';
import { type Protection, PROTECTIONS, sourceWithout } from './protections.js';
import { describe, KINDS, scheduleOf } from './schedule.js';

const SEEDS = [12, 17, 19, 21, 22, 26, 47, 64];
const schedules = SEEDS.map((seed) => scheduleOf(seed));

const [mongo, cassandra] = await Promise.all([testServers(), testCassandra()]);
after(() => Promise.all([mongo.stop(), cassandra.stop()]));
process.env.RANGEFERRY_TEST_MONGO_SOURCE = mongo.source;
process.env.RANGEFERRY_TEST_MONGO_TARGET = mongo.target;
process.env.RANGEFERRY_TEST_CASSANDRA = cassandra.uri;

const results = new Map<number, Result>();
const ended = runSchedules(schedules, schedules.length, (result) =>
  results.set(result.schedule.seed, result),
);

test('the fixed seeds have every kind of fault between them', () => {
  const kinds = new Set(schedules.flatMap(({ faults }) => faults.map(({ kind }) => kind)));
  assert.deepEqual([...kinds].sort(), KINDS.toSorted());
});

test('every protection can still be taken out, for npm run soak -- --without NAME', () => {
  for (const name of Object.keys(PROTECTIONS)) assert.doesNotThrow(() => sourceWithout(name as Protection));
});

for (const { seed, database, faults } of schedules) {
  test(`seed ${seed}, ${database}: ${faults.map(describe).join('; ')}`, async () => {
    await ended;
    assert.ifError(results.get(seed)!.failure);
  });
}
