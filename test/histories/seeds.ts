// For the few fixed seeds that `npm test` plays.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import type { Kind } from './kind.js';
import { describeFailure, type Result, type Search, search } from './search.js';

export async function resultsOf(options: Pick<Search, 'kind' | 'seeds' | 'atOnce' | 'without'>) {
  const results = new Map<number, Result>();
  await search({ ...options, shrinkSeconds: 0, onResult: (result) => void results.set(result.seed, result) });
  return results;
}

export function testSeeds(kind: Kind, results: Map<number, Result>) {
  for (const result of [...results.values()].sort((a, b) => a.seed - b.seed)) {
    test(`seed ${result.seed}, ${kind.describe(result.history)}`, () => {
      if (result.failure) assert.fail(describeFailure(result, { kind }));
    });
  }
}
