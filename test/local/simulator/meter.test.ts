import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Meter } from '../../../local/simulator/meter.js';

function metered(options) {
  const clock = { ms: 0 };
  return { clock, meter: new Meter({ now: () => clock.ms, ...options }) };
}

test('partitions follow the kind of throughput, grow with it and never shrink', () => {
  const counts = ['manual', 'autoscale', 'shared'].map(
    (kind) => new Meter({ ruPerSecond: 40_000, kind }).partitionCount,
  );
  assert.deepEqual(counts, [7, 4, 4]);
  const meter = new Meter({ ruPerSecond: 400 });
  const after = [10_000, 25_000, 400].map((ru) => (meter.setThroughput(ru), meter.partitionCount));
  assert.deepEqual(after, [1, 3, 3]);
  assert.throws(() => meter.setThroughput(0), /positive/);
});

for (const [model, delay] of [
  ['bucket', 1501],
  ['window', 1750],
]) {
  test(`${model}: a record dearer than a second passes, and the delay is exact`, () => {
    const { clock, meter } = metered({ ruPerSecond: 400, model });
    clock.ms = 60_250;
    assert.equal(meter.admit(0, 1000), 0);
    assert.equal(meter.admit(0, 1), delay);
    clock.ms += delay - 1;
    assert.equal(meter.admit(0, 1), 1);
    clock.ms += 1;
    assert.equal(meter.admit(0, 1), 0);
  });

  test(`${model}: a greedy client of one partition gets that partition's share`, () => {
    const { clock, meter } = metered({ ruPerSecond: 12_000, model });
    let spent = 0;
    for (; clock.ms < 100_000; clock.ms += 10) while (meter.admit(0, 7) === 0) spent += 7;
    assert.ok(spent >= 600_000 && spent <= 606_007, `spent ${spent}`);
    assert.equal(meter.retryAfterMs(1), 0);
  });
}

test('consecutive keys spread evenly', () => {
  const meter = new Meter({ ruPerSecond: 40_000, kind: 'autoscale' });
  const counts = [0, 0, 0, 0];
  for (let key = 0; key < 40_000; key++) counts[meter.partitionOf(Buffer.from(String(key)))]++;
  assert.ok(
    counts.every((count) => Math.abs(count - 10_000) < 400),
    String(counts),
  );
});
