import assert from 'node:assert/strict';
import { sleep } from '../../shared/util/async.js';
import { onVirtualClock } from '../model/virtual-clock.js';
import { World } from '../model/world.js';
import { Random } from '../support/random.js';
import type { Bench } from './bench.js';
import { note, record } from './results.js';

const RU_PER_SECOND = 1_000_000;
const INSTANCES = 200;
/** One record of the model stands for 1,024 documents of 1 KB. */
const RECORDS_PER_TB = 2 ** 20;
const TERABYTES = 10;
/** Flex Consumption with 2 GB an instance: per busy second, and per execution. */
const USD = { second: 2 * 0.000026, execution: 0.4e-6 };

/** Every 20 s an instance dies and is replaced, and another starts to lag by up to 300 ms. */
async function trouble(world: World, seconds: number) {
  const random = new Random(8);
  for (let at = 0; at < seconds; at += 20) {
    await sleep(20_000);
    world.kill(random.pick(world.instances));
    world.addInstance();
    random.pick(world.instances).lagMs = random.below(300);
  }
}

/** The whole copy takes 16 hours of virtual time, so a stretch of it is run, and then it is paused. */
export async function scale(bench: Bench) {
  const seconds = bench.size(3000);
  const dataset = {
    records: TERABYTES * RECORDS_PER_TB,
    recordBytes: 2 ** 20,
    ruPerSecond: RU_PER_SECOND,
    pooled: true,
  };
  let world!: World;
  const head = await onVirtualClock(() => {
    world = new World({ datasets: [dataset], instances: INSTANCES, dispatchMs: 500, storeMs: 10 });
    return world.run(async () => {
      await trouble(world, seconds);
      await world.control.stop(await world.head(), 'pause');
    });
  });
  assert.equal(head.error, undefined);
  const [target] = world.targets;
  const { usage, tables } = world;
  const terabytes =
    (target.writes.attempted - target.writes.throttled - target.writes.repeated) / RECORDS_PER_TB;
  const load = [...tables.load]
    .filter(([key]) => key.startsWith('m:'))
    .map(([, entities]) => entities)
    .sort((a, b) => a - b);
  note(
    `The first ${seconds / 60} minutes of ${TERABYTES} TB, on ${usage.mostLanes} lanes and ${INSTANCES} instances.`,
  );
  record('1,000,000 RU/s: budget used', (100 * target.rateBetween(0, seconds)) / RU_PER_SECOND, {
    unit: '%',
    atLeast: 95,
  });
  record('1,000,000 RU/s: writes throttled', (100 * target.writes.throttled) / target.writes.attempted, {
    unit: '%',
  });
  record('1,000,000 RU/s: storage calls a second (an account takes 20,000)', tables.usage.calls / seconds, {
    atMost: 20_000,
  });
  record(
    '1,000,000 RU/s: entities a second in the busiest partition, 99th percentile',
    load[Math.floor(load.length * 0.99)],
    { atMost: 2000 },
  );
  record('1,000,000 RU/s: the same, in the worst second', load.at(-1)!);
  record('1,000,000 RU/s: largest stored value', tables.usage.largestValue / 1024, {
    unit: 'KB',
    atMost: 480,
  });
  record('1,000,000 RU/s: orchestration events per TB', usage.historyEvents / terabytes);
  const usd = (usage.busyInstanceMs / 1000) * USD.second + (usage.historyEvents / 2) * USD.execution;
  record('1,000,000 RU/s: Functions bill per TB, at one lane an instance', usd / terabytes, { unit: 'USD' });
}
