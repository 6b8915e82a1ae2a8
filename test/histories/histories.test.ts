// A few of the soak's histories. A failure says how to run it again; without --path it is then shrunk.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { historyOfSeed } from './draw.js';
import { describeHistory, MODES, TOPOLOGIES } from './history.js';
import { describeFailure, type Result, type Search, search } from './search.js';

const SEEDS = [101, 108, 114, 126, 131, 134, 143];
/** Its target gains a record that a sample of the source cannot show. */
const ONLY_COUNT_NOTICES = 118;

async function resultsOf(options: Pick<Search, 'seeds' | 'atOnce' | 'without'>) {
  const results = new Map<number, Result>();
  await search({ ...options, shrinkSeconds: 0, onResult: (result) => void results.set(result.seed, result) });
  return results;
}

const [results, withoutCount] = await Promise.all([
  resultsOf({ seeds: SEEDS, atOnce: 2 }),
  resultsOf({ seeds: [ONLY_COUNT_NOTICES], atOnce: 1, without: 'count' }),
]);

for (const seed of SEEDS) {
  test(`seed ${seed}, ${describeHistory(historyOfSeed(seed))}`, () => {
    const result = results.get(seed)!;
    if (result.failure) assert.fail(describeFailure(result));
  });
}

// Any change to draw.ts may give a seed another history.
test('the fixed seeds have every mode on every topology, every upheaval, and harm as well as none', () => {
  const all = [...results.values()];
  const texts = all.map(({ history }) => describeHistory(history));
  const kinds = TOPOLOGIES.flatMap((topology) => MODES.map((mode) => `${topology}, ${mode}`));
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
