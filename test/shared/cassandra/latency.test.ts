import assert from 'node:assert/strict';
import { test } from 'node:test';
import { LatencyWatch } from '../../../shared/cassandra/latency.js';

/** Plays phases of [duration, latency of a write, latency of a ping], and tells in which a delay was seen. */
async function delaysIn(...phases: [number, number, number][]) {
  let [now, pingMs] = [0, 0];
  const watch = new LatencyWatch(
    async () => pingMs,
    () => now,
  );
  const seen = [];
  for (const [duration, writeMs, ping] of phases) {
    pingMs = ping;
    let delayed = false;
    for (const end = now + duration; now < end; now += 10) {
      delayed = watch.record(writeMs) || delayed;
      await Promise.resolve();
    }
    seen.push(delayed);
  }
  return seen;
}

test('writes that stay slow while pings are quick are delayed, until they are quick again', async () => {
  assert.deepEqual(await delaysIn([1000, 5, 5], [1000, 300, 5], [1000, 5, 5]), [false, true, false]);
});

test('a short pause is no delay', async () => {
  assert.deepEqual(await delaysIn([1000, 5, 5], [100, 900, 5], [1000, 5, 5]), [false, false, false]);
});

test('a machine or a network that slows pings too is no delay', async () => {
  assert.deepEqual(await delaysIn([1000, 5, 5], [5000, 300, 200]), [false, false]);
});

test('a distant server is no delay', async () => {
  assert.deepEqual(await delaysIn([5000, 150, 140]), [false]);
});
