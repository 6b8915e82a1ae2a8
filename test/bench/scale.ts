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
async function trouble(world: World, goesOn: () => boolean) {
  const random = new Random(8);
  while (goesOn()) {
    await sleep(20_000);
    world.kill(random.pick(world.instances));
    world.addInstance();
    random.pick(world.instances).lagMs = random.below(300);
  }
}

/** Copies until the end, or pauses after `seconds` of virtual time. */
async function simulate(terabytes: number, seconds = Infinity) {
  const records = Math.round(terabytes * RECORDS_PER_TB);
  const datasets = [{ records, recordBytes: 2 ** 20, ruPerSecond: RU_PER_SECOND, pooled: true }];
  let world!: World;
  const head = await onVirtualClock(() => {
    world = new World({ datasets, instances: INSTANCES, dispatchMs: 500, storeMs: 10 });
    const unfinished = () => world.targets[0].landed.includes(0);
    return world.run(async () => {
      await trouble(world, () => performance.now() < seconds * 1000 && unfinished());
      if (unfinished()) await world.control.stop(await world.head(), 'pause');
    });
  });
  assert.equal(head.error, undefined);
  return world;
}

function report(label: string, { targets: [target], usage, tables }: World, seconds: number) {
  const { attempted, throttled, repeated } = target.writes;
  const terabytes = (attempted - throttled - repeated) / RECORDS_PER_TB;
  const load = [...tables.load].filter(([key]) => key.startsWith('m:')).map(([, entities]) => entities);
  const used = (100 * target.rateBetween(0, seconds)) / RU_PER_SECOND;
  const usd = (usage.busyInstanceMs / 1000) * USD.second + (usage.historyEvents / 2) * USD.execution;
  note(
    `${label}: ${Math.round(seconds / 60)} minutes on ${usage.mostLanes} lanes and ${INSTANCES} instances.`,
  );
  record(`${label}: budget used`, used, { unit: '%', atLeast: 95 });
  record(`${label}: writes throttled`, (100 * throttled) / attempted, { unit: '%' });
  record(`${label}: storage calls a second`, tables.usage.calls / seconds, { atMost: 20_000 });
  record(`${label}: entities in one partition, worst second`, Math.max(...load), { atMost: 2000 });
  record(`${label}: largest stored value`, tables.usage.largestValue / 1024, { unit: 'KB', atMost: 480 });
  record(`${label}: orchestration events per TB`, usage.historyEvents / terabytes);
  record(`${label}: Functions bill per TB, at one lane an instance`, usd / terabytes, { unit: 'USD' });
}

/** 10 TB take 16 hours of virtual time, so a stretch of that is run; a smaller copy shows ranges changing hands, and the end. */
export async function scale(bench: Bench) {
  const seconds = bench.size(3000);
  report(`The start of ${TERABYTES} TB`, await simulate(TERABYTES, seconds), seconds);
  const terabytes = bench.size(0.5);
  // From the start of the run to its last write.
  const whole = await simulate(terabytes);
  report(`All of ${terabytes} TB`, whole, Math.max(...whole.targets[0].timeline.keys()) / 10);
}
