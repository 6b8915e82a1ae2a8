// On a virtual clock, so that the figures are exact and the machine's load does not matter.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { sleep } from '../../../shared/util/async.js';
import type { ModelDataset } from '../../model/model-target.js';
import { onVirtualClock } from '../../model/virtual-clock.js';
import { World, type WorldOptions } from '../../model/world.js';

const recordsFor = (ruPerSecond: number, seconds: number) => Math.round((ruPerSecond * seconds) / 5.5);

async function simulate(options: WorldOptions, meanwhile?: (world: World) => Promise<void>) {
  let world!: World;
  const head = await onVirtualClock(() => (world = new World(options)).run(meanwhile));
  assert.equal(head.error, undefined);
  for (const { landed } of world.targets) assert.equal(landed.indexOf(0), -1, 'every record has landed');
  const [target] = world.targets;
  const { attempted, throttled } = target.writes;
  const rate = (target.spec.records * target.charge) / target.seconds;
  return { world, target, rate, throttled: throttled / attempted };
}

function assertWithin(value: number, least: number, most: number) {
  assert.ok(value >= least && value <= most, `${value} is not between ${least} and ${most}`);
}

for (const model of ['bucket', 'window'] as const) {
  for (const ruPerSecond of [400, 4000, 20_000]) {
    const dataset: ModelDataset = { ruPerSecond, model, records: recordsFor(ruPerSecond, 40) };

    test(`a told ${ruPerSecond} RU/s is used to the full (${model} meter)`, async () => {
      const { rate, throttled } = await simulate({ datasets: [dataset] });
      assertWithin(rate / ruPerSecond, 0.95, 1);
      assertWithin(throttled, 0, 0.015);
    });

    test(`an untold ${ruPerSecond} RU/s is found from throttles (${model} meter)`, async () => {
      const { rate, throttled } = await simulate({ datasets: [{ ...dataset, told: false }] });
      assertWithin(rate / ruPerSecond, 0.9, 1.05);
      assertWithin(throttled, 0.0001, 0.03);
    });
  }
}

test('no five seconds pass a cap by over 5 %, also when writes cost thrice the first guess', async () => {
  for (const cap of [200, 2000]) {
    const datasets = [{ ruPerSecond: 2 * cap, ruPerKilobyte: 16.5, records: recordsFor(cap, 10) }];
    const { target, rate } = await simulate({ datasets, job: { budget: { ruPerSecond: cap } } });
    assertWithin(rate / cap, 0.95, 1);
    for (let from = 0; from < target.seconds; from += 0.1)
      assertWithin(target.rateBetween(from, from + 5), 0, cap * 1.05);
  }
});

test('a percentage leaves the rest to the application, whether the throughput is told or found', async () => {
  for (const told of [true, false]) {
    const datasets = [{ ruPerSecond: 4000, told, records: recordsFor(2000, 60) }];
    const { target } = await simulate({ datasets, job: { budget: { percent: 50 } } });
    assertWithin(target.rateBetween(15, 45), 1750, 2150);
  }
});

test('a throughput that is changed during the run is followed', async () => {
  for (const told of [true, false]) {
    const { target } = await simulate(
      { datasets: [{ ruPerSecond: 2000, told, records: recordsFor(4000, 70) }] },
      async (world) => {
        await sleep(10_000);
        world.targets[0].setThroughput(6000);
        await sleep(40_000);
        world.targets[0].setThroughput(1000);
      },
    );
    assertWithin(target.rateBetween(30, 50), 5600, 6400);
    assertWithin(target.rateBetween(55, 75), 930, 1050);
    assertWithin(target.writes.throttled / target.writes.attempted, 0, 0.03);
  }
});

test('a new budget takes effect within seconds, and brings the lanes that it needs', async () => {
  const options = {
    datasets: [{ ruPerSecond: 6000, records: recordsFor(5000, 20) }],
    job: { budget: { ruPerSecond: 400 } },
  };
  options.datasets[0].records *= 2;
  const { target } = await simulate(options, async (world) => {
    await sleep(5000);
    await world.control.setBudget(await world.head(), { ruPerSecond: 5000 });
  });
  assertWithin(target.rateBetween(0, 5), 0, 420);
  assertWithin(target.rateBetween(12, 22), 4750, 5050);
});

test('owners are written side by side, and a slow one does not hold the lanes of a fast one', async () => {
  const datasets = [400, 20_000].map((ruPerSecond) => ({
    ruPerSecond,
    records: recordsFor(ruPerSecond, 20),
  }));
  const { world } = await simulate({ datasets });
  for (const target of world.targets)
    assertWithin(target.rateBetween(1, 19) / target.spec.ruPerSecond, 0.95, 1);
});

test('a cap on the job holds over all owners together', async () => {
  const datasets = [1, 2, 3].map(() => ({ ruPerSecond: 4000, records: recordsFor(1000, 20) }));
  const { world } = await simulate({ datasets, job: { budget: { ruPerSecond: 3000 } } });
  assertWithin(
    world.targets.reduce((total, target) => total + target.rateBetween(1, 11), 0),
    2850,
    3050,
  );
});

test('maxRecordsPerSecond spares the source', async () => {
  const { rate } = await simulate({
    datasets: [{ ruPerSecond: 10_000, records: 6000 }],
    job: { maxRecordsPerSecond: 200 },
  });
  assertWithin(rate / 5.5, 185, 205);
});

test('with half the records under one key, the run takes little longer than the hottest partition needs', async () => {
  const records = recordsFor(20_000, 30);
  const { target } = await simulate({
    datasets: [{ ruPerSecond: 20_000, told: false, records, hot: [records * 0.4, records * 0.9] }],
  });
  const needed = Math.max(...target.ruByPartition) / (20_000 / target.meter.partitionCount);
  assertWithin(target.seconds / needed, 0.95, 1.15);
});

test('records dearer than a second of the budget still use it to the full', async () => {
  for (const told of [true, false]) {
    const { rate } = await simulate({
      datasets: [{ ruPerSecond: 400, told, records: 40, recordBytes: 500_000 }],
    });
    assertWithin(rate, 360, 420);
  }
});

test("instances share one budget, and a dead one's share returns", async () => {
  const options = {
    datasets: [{ ruPerSecond: 40_000, records: recordsFor(40_000, 60) }],
    instances: 4,
    storeMs: 8,
  };
  const { target, throttled } = await simulate(options, async (world) => {
    await sleep(15_000);
    world.kill(world.instances.find((instance) => instance.redeliveries.size > 0)!);
  });
  assertWithin(target.rateBetween(4, 15), 38_000, 40_000);
  assertWithin(target.rateBetween(30, 40), 38_000, 40_000);
  assertWithin(throttled, 0, 0.02);
  assertWithin(target.writes.repeated, 1, recordsFor(10_000, 2));
});

test('a lane that arrives just as its instance hands its share back is not left without one', async () => {
  const datasets = [{ ruPerSecond: 300_000, records: 2000, recordBytes: 2 ** 20, pooled: true }];
  for (const dispatchMs of [310]) {
    const { rate } = await simulate({ datasets, instances: 30, dispatchMs, storeMs: 10 });
    assertWithin(rate / 300_000, 0.8, 1.02);
  }
});

test('a throughput that is only assumed is kept to at first, and a raise is found within minutes', async () => {
  const datasets = [{ ruPerSecond: 1200, assumed: 400, records: recordsFor(400, 500) }];
  const { target, throttled } = await simulate({ datasets });
  assertWithin(target.rateBetween(1, 290), 380, 400);
  assertWithin(target.rateBetween(330, 350), 1100, 1260);
  assertWithin(throttled, 0, 0.01);
});

test('an untold throughput that two lanes cannot reach brings more lanes', async () => {
  const dataset = {
    ruPerSecond: 200_000,
    told: false,
    pooled: true,
    records: 60_000,
    recordBytes: 32_768,
    roundTripMs: 200,
  };
  const { target, world } = await simulate({ datasets: [dataset], instances: 20 });
  assertWithin(world.usage.mostLanes, 6, 100);
  assertWithin(target.rateBetween(35, 50) / 200_000, 0.85, 1.05);
});

test('a long range is cut up when lanes are idle and the budget is not spent', async () => {
  const datasets = [
    { ruPerSecond: 80_000, pooled: true, records: 20_000, recordBytes: 32_768, roundTripMs: 400 },
  ];
  const { target, world } = await simulate({
    datasets,
    instances: 8,
    job: { datasets: [{ from: 'model.*', ranges: 1 }] },
  });
  assert.equal(world.usage.mostLanes, 8);
  assert.equal(target.writes.repeated, 0);
  assertWithin(target.rateBetween(25, 35) / target.rateBetween(4, 9), 3, Infinity);
});

test('where one lane spends three quarters of the budget, only a long range is worth cutting', async () => {
  const lanesWith = async (records: number) => {
    const { world } = await simulate({
      datasets: [{ ruPerSecond: 1200, records, recordBytes: 32_768, roundTripMs: 400 }],
      job: { datasets: [{ from: 'model.*', ranges: 1 }] },
    });
    return world.usage.mostLanes;
  };
  assert.deepEqual([await lanesWith(170), await lanesWith(1000)], [1, 2]);
});

test('ten ranges that are cut up at once for a hundred lanes do not swamp the store', async () => {
  const dataset = {
    ruPerSecond: 1_000_000,
    pooled: true,
    records: 4000,
    recordBytes: 2 ** 20,
    roundTripMs: 2000,
  };
  const { world } = await simulate({
    datasets: [dataset],
    instances: 20,
    dispatchMs: 500,
    storeMs: 10,
    job: { datasets: [{ from: 'model.*', ranges: 10 }] },
  });
  assert.equal(world.usage.mostLanes, 100);
  assertWithin(Math.max(...world.tables.load.values()), 0, 2000);
});

test('a copy whose only lane died goes on after a minute', async () => {
  const datasets = [{ ruPerSecond: 400, records: recordsFor(400, 30) }];
  const { target } = await simulate({ datasets, instances: 2 }, async (world) => {
    await sleep(15_000);
    world.kill(world.instances.find((instance) => instance.redeliveries.size > 0)!);
  });
  assertWithin(target.seconds, 30 + 60, 30 + 70);
});

test('a hundred lanes do not all search the store for their next range at once', async () => {
  const dataset = { ruPerSecond: 1_000_000, pooled: true, recordBytes: 2 ** 22, records: 5000 };
  const { world } = await simulate({
    datasets: [dataset],
    instances: 4,
    job: { datasets: [{ from: 'model.*', ranges: 200 }] },
  });
  assert.equal(world.usage.mostLanes, 100);
  assertWithin(Math.max(...world.tables.load.values()), 0, 2000);
});

test('after a storm of throttles the full rate is back within seconds', async () => {
  for (const [told, storm] of [
    [true, 10],
    [false, 10],
    [true, 7],
  ] as const) {
    const { target } = await simulate(
      { datasets: [{ ruPerSecond: 4000, told, records: recordsFor(4000, 30) }] },
      async (world) => {
        await sleep(10_000);
        world.targets[0].storm = storm;
        await sleep(5000);
        world.targets[0].storm = 0;
      },
    );
    assertWithin(target.rateBetween(22, 28), 3500, 4700);
  }
});
