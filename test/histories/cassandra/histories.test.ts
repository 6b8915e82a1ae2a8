// A few of the soak's histories, on one node. A failure says how to run it again; without --path it is then shrunk.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MODES } from '../history.js';
import { resultsOf, testSeeds } from '../seeds.js';
import type { History } from './history.js';
import { cassandra } from './kind.js';

const SEEDS = [7, 30, 76, 86, 134];
/** A cell with a TTL is deleted in the midst of its cutover. */
const ONLY_QUIET_NOTICES = 7;

const [results, withoutQuiet] = await Promise.all([
  resultsOf({ kind: cassandra, seeds: SEEDS, atOnce: 2 }),
  resultsOf({ kind: cassandra, seeds: [ONLY_QUIET_NOTICES], atOnce: 1, without: 'quiet' }),
]);

testSeeds(cassandra, results);

// Any change to draw.ts may give a seed another history.
test('the fixed seeds have every mode, clocks behind and ahead, deletes, expiry, a kill, and need no ring', () => {
  const texts = [...results.values()].map(({ history }) => cassandra.describe(history as History));
  const clocks = ['clock sequence', 'clock counter', 'clock future'];
  const events = [
    'deletePartition',
    'deleteElement',
    'fading',
    'damageTarget',
    'kill',
    'cutover [at compare',
  ];
  const wanted = [...MODES.map((mode) => `one node, ${mode}`), ...clocks, ...events];
  assert.deepEqual(
    wanted.filter((word) => !texts.some((text) => text.includes(word))),
    [],
  );
  assert.ok(texts.every((text) => text.startsWith('one node')));
});

test('when a check is made to pass always, the oracle disputes the clean exit', () => {
  const { failure } = withoutQuiet.get(ONLY_QUIET_NOTICES)!;
  assert.equal(failure?.kind, 'wrong clean exit', failure?.message);
  assert.deepEqual(
    failure.disputes.map(({ check }) => check),
    ['quiet'],
  );
});
