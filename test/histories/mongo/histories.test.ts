// A few of the soak's histories. A failure says how to run it again; without --path it is then shrunk.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MODES } from '../history.js';
import { resultsOf, testSeeds } from '../seeds.js';
import type { History } from './history.js';
import { mongo } from './kind.js';

const SEEDS = [101, 108, 114, 126, 131, 134, 143];
/** Its target gains a record that a sample of the source cannot show. */
const ONLY_COUNT_NOTICES = 118;

const [results, withoutCount] = await Promise.all([
  resultsOf({ kind: mongo, seeds: SEEDS, atOnce: 2 }),
  resultsOf({ kind: mongo, seeds: [ONLY_COUNT_NOTICES], atOnce: 1, without: 'count' }),
]);

testSeeds(mongo, results);

// Any change to draw.ts may give a seed another history.
test('the fixed seeds have every mode on every topology, every upheaval, and harm as well as none', () => {
  const all = [...results.values()];
  const texts = all.map(({ history }) => mongo.describe(history as History));
  const kinds = mongo.topologies.flatMap((topology) => MODES.map((mode) => `${topology}, ${mode}`));
  const upheavals = ['holdBack', 'stepDown', 'moveChunk', 'leaveOrphans', 'kill', 'cutover [late'];
  const absent = [...kinds, ...upheavals].filter((word) => !texts.some((text) => text.includes(word)));
  assert.deepEqual(absent, []);
  assert.deepEqual(new Set(all.map(({ harmless }) => harmless)), new Set([true, false]));
});

test('when a check is made to pass always, the oracle disputes the clean exit', () => {
  const { failure } = withoutCount.get(ONLY_COUNT_NOTICES)!;
  assert.equal(failure?.kind, 'wrong clean exit', failure?.message);
  assert.deepEqual(
    failure.disputes.map(({ check }) => check),
    ['count'],
  );
});
