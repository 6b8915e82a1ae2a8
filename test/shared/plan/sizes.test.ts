// Sizes that no test server could hold.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BSON } from 'mongodb';
import type { Dataset } from '../../../shared/database/database.js';
import type { Evidence } from '../../../shared/mongo/evidence.js';
import { findingsOf } from '../../../shared/mongo/findings.js';
import { rawDocument } from '../../../shared/mongo/raw-document.js';
import { planBoost } from '../../../shared/plan/boost.js';
import { costsOf, estimate } from '../../../shared/plan/estimate.js';
import { testJob, type TestJob } from '../../support/app.js';

const GB = 1024 ** 3;
const jobWith = (more: Partial<TestJob> = {}) => testJob({ datasets: [{ from: 'a.*' }], ...more });

/** 7.2 million records of 1 KB in a new collection. */
function dataset(name: string, ruPerSecond: number, most?: number): Dataset {
  const records = 7_200_000;
  return {
    id: 0,
    from: { database: 'a', name },
    to: { database: 'a', name },
    settings: { from: 'a.*' },
    records,
    bytes: records * 1024,
    targetExists: false,
    throughput: { owner: `a.${name}`, metered: true, ruPerSecond },
    provision: { setting: ruPerSecond, created: true, shared: false, most },
    load: { chargedKilobytes: records, indexes: 0, wildcardIndexes: 0 },
    shape: {},
  };
}

test('a full verification adds one read of the target to RU and time', () => {
  const figures = (verify: 'off' | 'full') => estimate([dataset('x', 1000)], jobWith({ verify }));
  assert.deepEqual([figures('off').ru, figures('off').seconds], [39_600_000, 39_600]);
  assert.deepEqual([figures('full').ru, figures('full').seconds], [46_800_000, 46_800]);
});

test('owners go side by side, unless a cap on the whole job decides', () => {
  const seconds = (more: Partial<TestJob>) =>
    estimate([dataset('x', 1000), dataset('y', 2000)], jobWith(more)).seconds;
  assert.equal(seconds({}), 46_800);
  assert.equal(seconds({ budget: { percent: 50 } }), 93_600);
  assert.equal(seconds({ budget: { ruPerSecond: 500 } }), 187_200);
  assert.equal(seconds({ maxRecordsPerSecond: 100 }), 288_000);
});

test("dollars follow the job's prices, and a boost changes the time but not the monthly cost", () => {
  const job = jobWith({
    boost: { ruPerSecond: 50_000 },
    prices: { manualPer100RuHour: 0.01, regions: 2, functionsPerGbSecond: 0 },
  });
  const { datasets, findings } = planBoost([dataset('x', 1000, 10_000)], job);
  assert.deepEqual(
    findings.map(({ code }) => code),
    ['boost-capped'],
  );
  assert.deepEqual([estimate(datasets, job).seconds, estimate(datasets, job).usd], [4680, 4]);
  const { monthlyUsd, alternatives } = costsOf(datasets, job);
  assert.equal(monthlyUsd, 146);
  assert.deepEqual(
    alternatives.map(({ ruPerSecond }) => ruPerSecond),
    [400, 1000, 4000, 10_000],
  );
});

test('a collection, or one value of its shard key, that heads for 20 GB is a finding', () => {
  const sample = Array.from({ length: 100 }, (_, _id) =>
    Buffer.from(BSON.serialize({ _id, tenant: _id < 10 ? 'big' : _id })),
  );
  const found = (bytes: number, shardKey?: string) =>
    findingsOf({
      source: {},
      target: { cosmos: true },
      selected: { settings: {} },
      job: jobWith(),
      size: { bytes, sample, fromStatistics: true, complete: false },
      sample: sample.map(rawDocument),
      sourceIndexes: [],
      shardKey,
      mostDocumentBytes: Infinity,
    } as unknown as Evidence).map(({ severity, code, sampled }) => [severity, code, sampled]);
  assert.deepEqual(found(14 * GB), []);
  assert.deepEqual(found(16 * GB), [['blocker', 'unsharded-too-large', undefined]]);
  assert.deepEqual(found(100 * GB, 'tenant'), []);
  assert.deepEqual(found(200 * GB, 'tenant'), [['warning', 'partition-too-large', true]]);
});
