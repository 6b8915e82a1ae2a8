import { findOnPath } from '../../local/servers/tools.js';
import { startMongoSimulator } from '../../local/simulator/mongo/simulator.js';
import { type Bench, MEMORY } from './bench.js';
import { CLI, contestant, type Contestants, copy, flags, node, race, timed } from './processes.js';
import { median, note, ratios, record } from './results.js';
import { spark } from './spark.js';

export async function mongoSpeed(bench: Bench) {
  const data = await bench.mongo();
  const { from, to } = data;
  async function compare(label: string, db: string, atMost: number | undefined, more: Contestants = {}) {
    const contestants = {
      bare: () => node([contestant('bare-mongo.js'), from, to, db]),
      rangeferry: () => copy(from, to, `${db}.*`),
      ...more,
    };
    const of = await race(contestants, bench.repeats, () => data.judge(db));
    for (const name of Object.keys(contestants))
      record(`MongoDB, ${label}: ${name}`, of(name), { unit: 's' });
    record(`MongoDB, ${label}: time against the bare loop`, ratios(of('rangeferry'), of('bare')), { atMost });
    record(
      `MongoDB, ${label}: CPU against the bare loop`,
      ratios(of('rangeferry', 'cpuSeconds'), of('bare', 'cpuSeconds')),
    );
    record(`MongoDB, ${label}: peak memory`, Math.max(...of('rangeferry', 'megabytes')), MEMORY);
    return of;
  }

  const db = await data.seed('kb', bench.size(1_000_000));
  const tools = findOnPath('mongodump') && findOnPath('mongorestore');
  const pipe =
    'mongodump --uri "$0" --db "$2" --archive | mongorestore --uri "$1" --archive --numInsertionWorkersPerCollection 4';
  const all = await compare(
    '1 KB',
    db,
    1.25,
    tools ? { mongorestore: () => timed('sh', ['-c', pipe, from, to, db]) } : {},
  );
  if (tools)
    record(
      'MongoDB: times as fast as mongodump | mongorestore',
      ratios(all('mongorestore'), all('rangeferry')),
      { atLeast: 1.6 },
    );
  else note('mongodump and mongorestore are not on PATH, so they were not measured.');

  if (bench.spark) {
    const recipe = await spark('mongo');
    const of = await race({ spark: () => recipe(from, to, db) }, 1, () => data.judge(db));
    record('MongoDB, 1 KB: Spark', of('spark'), { unit: 's' });
    record(
      'MongoDB: times as fast as Spark',
      all('rangeferry').map((seconds) => of('spark')[0] / seconds),
      { atLeast: 7 },
    );
  }

  await copy(from, to, `${db}.*`);
  const verify = await node([CLI, 'verify', ...flags(from, to, `${db}.*`)]);
  await data.judge(db);
  record('MongoDB: verification time against the copy', verify.seconds / median(all('rangeferry')), {
    atMost: 1.5,
  });
  record('MongoDB: verification peak memory', verify.megabytes, MEMORY);
  const plan = await node([CLI, 'plan', ...flags(from, to, `${db}.*`)]);
  record(
    'MongoDB: plan time against a tenth of the copy plus 3 s',
    plan.seconds / (median(all('rangeferry')) / 10 + 3),
    { atMost: 1 },
  );

  const tenth = await compare(
    'a tenth of the 1 KB',
    await data.seed('tenth', bench.size(100_000)),
    undefined,
  );
  record('MongoDB: ten times the data, time', ratios(all('rangeferry'), tenth('rangeferry')), { atMost: 11 });
  record(
    'MongoDB: ten times the data, memory',
    ratios(all('rangeferry', 'megabytes'), tenth('rangeferry', 'megabytes')),
    { atMost: 1.15 },
  );
  await compare('100 B', await data.seed('small', bench.size(1_000_000), { bytes: 100 }), 1.25);
  await compare('1 MB', await data.seed('large', bench.size(1000), { bytes: 2 ** 20 }), 1.25);
  await compare('500 collections', await data.seed('many', 10, { collections: 500 }), 1.5);
}

/** Both sides behind a simulator, so that both round trips can be lengthened. */
export async function mongoDelay(bench: Bench) {
  const data = await bench.mongo();
  const db = await data.seed('far', bench.size(500_000));
  const through = (latencyMs: number) => async () => {
    const [source, target] = await Promise.all(
      [data.from, data.to].map((upstream) => startMongoSimulator({ upstream, metered: false, latencyMs })),
    );
    const run = copy(source.uri, target.uri, `${db}.*`, '--shard-key', 'customer', '--throughput', 1_000_000);
    return run.finally(() => Promise.all([source.stop(), target.stop()]));
  };
  const of = await race({ near: through(0), far: through(30) }, bench.repeats, () => data.judge(db));
  record('MongoDB: speed with 30 ms of delay against without', ratios(of('near'), of('far')), {
    atLeast: 0.7,
  });
  record(
    'MongoDB: peak memory at 1,000,000 RU/s',
    Math.max(...of('near', 'megabytes'), ...of('far', 'megabytes')),
    MEMORY,
  );
}
