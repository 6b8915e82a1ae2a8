import { insertCharge } from '../../local/simulator/mongo/charges.js';
import { type MongoSimulatorOptions, startMongoSimulator } from '../../local/simulator/mongo/simulator.js';
import { sleep } from '../../shared/util/async.js';
import { startCli, tempFolder, until } from '../support/cli.js';
import { type Bench, MEMORY, ratesOf } from './bench.js';
import { CLI, copy, flags, node } from './processes.js';
import { record } from './results.js';

const RU_EACH = insertCharge(1024);

async function stage(
  bench: Bench,
  db: string,
  spend: number,
  options: Partial<MongoSimulatorOptions> = {},
  skewed = false,
) {
  const data = await bench.mongo();
  const documents = Math.round(spend / RU_EACH);
  await data.seed(db, documents, { skewed });
  const simulator = await startMongoSimulator({ upstream: data.to, ...options });
  const end = () => Promise.all([data.judge(db), simulator.stop()]);
  return { data, documents, simulator, end, job: flags(data.from, simulator.uri, `${db}.*`) };
}

const sharded = (ruPerSecond: number) => ['--shard-key', 'customer', '--throughput', String(ruPerSecond)];

async function paced(
  bench: Bench,
  db: string,
  label: string,
  provisioned: number,
  { cap = 0, latencyMs = 0 } = {},
) {
  const budget = cap || provisioned;
  const { data, documents, simulator, end } = await stage(bench, db, budget * bench.seconds, { latencyMs });
  const { megabytes } = await copy(
    data.from,
    simulator.uri,
    `${db}.*`,
    ...sharded(provisioned),
    ...(cap ? ['--ru', cap] : []),
  );
  const { timeline, records, ru } = simulator.stats();
  await end();
  const { mean, peak } = ratesOf(timeline);
  record(`MongoDB, ${label}: budget used`, (100 * mean) / budget, { unit: '%', atLeast: 95 });
  record(`MongoDB, ${label}: writes throttled`, (100 * records.throttled) / records.attempted, {
    unit: '%',
    atMost: 1,
  });
  record(`MongoDB, ${label}: RU against writing each once`, ru / (documents * RU_EACH), { atMost: 1.01 });
  if (cap) record(`MongoDB, ${label}: busiest five seconds against the cap`, peak / cap, { atMost: 1.05 });
  record(`MongoDB, ${label}: peak memory`, megabytes, MEMORY);
}

async function killed(bench: Bench) {
  const { simulator, end, job } = await stage(bench, 'killed', 4000 * 12);
  const args = ['run', ...job, ...sharded(4000), '--verify', 'off', '--state', tempFolder()];
  const figures = { restart: [] as number[], repeated: [] as number[] };
  for (const afterMs of [2100, 2500, 2900, undefined]) {
    const [began, before] = [performance.now(), simulator.stats().records];
    const run = startCli(args);
    await until('it copies', () => simulator.stats().records.attempted > before.attempted);
    const restart = (performance.now() - began) / 1000;
    if (afterMs !== undefined) await sleep(afterMs).then(() => run.child.kill('SIGKILL'));
    await run.ended;
    if (before.attempted === 0) continue;
    figures.restart.push(restart);
    figures.repeated.push(((simulator.stats().records.duplicate - before.duplicate) * RU_EACH) / 4000);
  }
  await end();
  record('After kill -9: copying again after, at worst', Math.max(...figures.restart), {
    unit: 's',
    atMost: 10,
  });
  record('After kill -9: work repeated, at worst', Math.max(...figures.repeated), { unit: 's', atMost: 2 });
}

async function skewed(bench: Bench) {
  const { data, simulator, end } = await stage(bench, 'skewed', 8000 * bench.seconds, {}, true);
  await copy(data.from, simulator.uri, 'skewed.*', ...sharded(20_000));
  const { timeline, ru } = simulator.stats();
  const partitions = simulator.partitionsOf('skewed', 'items')!;
  await end();
  const needed = (ru / 2 + ru / 2 / partitions) / (20_000 / partitions);
  record(
    'MongoDB, half under one key: time against what the hottest partition needs',
    ratesOf(timeline).seconds / needed,
    { atMost: 1.15 },
  );
}

/** The plan against the run, verification against one read, and three indexes deferred against kept. */
async function aroundTheCopy(bench: Bench) {
  const { data, documents, simulator, end, job } = await stage(bench, 'planned', 4000 * bench.seconds);
  const { estimate } = JSON.parse((await node([CLI, 'plan', ...job, ...sharded(4000), '--json'])).stdout);
  const { seconds } = JSON.parse((await node([CLI, 'run', ...job, ...sharded(4000), '--json'])).stdout);
  const { ru, readRu } = simulator.stats();
  record("Plan: its RU against the run's", estimate.ru / ru, { atLeast: 0.85, atMost: 1.15 });
  record("Plan: its duration against the run's", estimate.seconds / seconds, { atLeast: 0.85, atMost: 1.15 });
  record('MongoDB: verification RU against reading the target once', readRu / documents, { atMost: 1.2 });
  await end();

  await data.seed('indexed', 2000);
  for (const field of ['customer', 'total', 'placed'])
    await data.source
      .db('indexed')
      .collection('items')
      .createIndex({ [field]: 1 });
  const writeRu = async () => {
    const target = await startMongoSimulator({ upstream: data.to });
    if (await data.target.db('indexed').listCollections().hasNext())
      target.setThroughput('indexed', 'items', 10_000);
    await copy(data.from, target.uri, 'indexed.*', '--throughput', 10_000).finally(() => target.stop());
    return target.stats().writeRu;
  };
  const deferred = await writeRu();
  await data.target.db('indexed').collection('items').deleteMany();
  record('Three indexes: RU of the copy when deferred, against when in place', deferred / (await writeRu()));
  record("Three indexes: the same by the simulator's model", RU_EACH / insertCharge(1024, { secondary: 3 }));
  await data.judge('indexed');
}

export async function mongoBudget(bench: Bench) {
  await Promise.all([
    paced(bench, 'low', '400 RU/s', 400),
    paced(bench, 'middle', '4,000 RU/s', 4000),
    paced(bench, 'half', '--ru 2000 of 4,000', 4000, { cap: 2000 }),
  ]);
  await paced(bench, 'high', '40,000 RU/s', 40_000);
  await Promise.all([
    paced(bench, 'delayed', '20,000 RU/s, 30 ms of delay', 20_000, { latencyMs: 30 }),
    skewed(bench),
  ]);
  await killed(bench);
  await aroundTheCopy(bench);
}
