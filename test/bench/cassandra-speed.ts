import { startCassandraSimulator } from '../../local/simulator/cassandra/simulator.js';
import { type Bench, MEMORY } from './bench.js';
import { CLI, contestant, copy, flags, node, race } from './processes.js';
import { median, ratios, record } from './results.js';
import { spark } from './spark.js';

export async function cassandraSpeed(bench: Bench) {
  const data = await bench.cassandra();
  const { uri, port } = data;
  const ours = (keyspace: string, ...more: string[]) =>
    copy(uri, uri, `${keyspace}.*`, '--into', 'copied.*', ...more);
  const intoTable = <T>(run: () => Promise<T>) => data.create('copied').then(run);
  const bare = (keyspace: string, rows: string) =>
    intoTable(() => node([contestant('bare-cassandra.js'), String(port), keyspace, 'copied', rows]));

  const keyspace = await data.seed('narrow', bench.size(500_000));
  const contestants = {
    'bare, a row a write': () => bare(keyspace, '1'),
    'bare, batches of 8': () => bare(keyspace, '8'),
    rangeferry: () => ours(keyspace, '--no-preserve'),
    'rangeferry with write times': () => ours(keyspace),
  };
  const of = await race(contestants, bench.repeats, () => data.judge(keyspace, 'copied'));
  for (const name of Object.keys(contestants)) record(`Cassandra, 500 B: ${name}`, of(name), { unit: 's' });
  const batched = of('bare, batches of 8');
  record('Cassandra: time against the bare loop with batches', ratios(of('rangeferry'), batched), {
    atMost: 1.25,
  });
  record('Cassandra: the same, keeping write times', ratios(of('rangeferry with write times'), batched));
  record(
    'Cassandra: peak memory',
    Math.max(...of('rangeferry', 'megabytes'), ...of('rangeferry with write times', 'megabytes')),
    MEMORY,
  );

  if (bench.spark) {
    const recipe = await spark('cassandra');
    const run = () => intoTable(() => recipe(String(port), keyspace, 'copied'));
    const [seconds] = (await race({ run }, 1, () => data.judge(keyspace, 'copied')))('run');
    record('Cassandra, 500 B: Spark', seconds, { unit: 's' });
    record(
      'Cassandra: times as fast as Spark',
      of('rangeferry').map((each) => seconds / each),
      { atLeast: 3.5 },
    );
  }

  await ours(keyspace);
  const verify = await node([CLI, 'verify', ...flags(uri, uri, `${keyspace}.*`), '--into', 'copied.*']);
  await data.judge(keyspace, 'copied');
  record(
    'Cassandra: verification time against the copy',
    verify.seconds / median(of('rangeferry with write times')),
    { atMost: 1.5 },
  );
  record('Cassandra: verification peak memory', verify.megabytes, MEMORY);

  const tenth = await data.seed('tenth', bench.size(50_000));
  const small = await race({ run: () => ours(tenth, '--no-preserve') }, bench.repeats, () =>
    data.judge(tenth, 'copied'),
  );
  record('Cassandra: ten times the data, time', ratios(of('rangeferry'), small('run')), { atMost: 11 });
  record(
    'Cassandra: ten times the data, memory',
    ratios(of('rangeferry', 'megabytes'), small('run', 'megabytes')),
    { atMost: 1.15 },
  );

  const wide = await data.seed('wide', bench.size(1_000_000), 1);
  const pair = { bare: () => bare(wide, '8'), rangeferry: () => ours(wide, '--no-preserve') };
  const one = await race(pair, 1, () => data.judge(wide, 'copied'));
  record(
    'Cassandra, one partition: time against the bare loop with batches',
    ratios(one('rangeferry'), one('bare')),
    { atMost: 1.25 },
  );
  record('Cassandra, one partition: peak memory', one('rangeferry', 'megabytes'), MEMORY);
}

export async function cassandraDelay(bench: Bench) {
  const data = await bench.cassandra();
  const keyspace = await data.seed('far', bench.size(200_000));
  const through = (latencyMs: number) => async () => {
    const [source, target] = await Promise.all(
      [false, true].map((cosmos) =>
        startCassandraSimulator({ upstream: data.uri, cosmos, metered: false, latencyMs }),
      ),
    );
    const run = copy(
      source.uri,
      target.uri,
      `${keyspace}.*`,
      '--into',
      'copied.*',
      '--no-preserve',
      '--throughput',
      1_000_000,
    );
    return run.finally(() => Promise.all([source.stop(), target.stop()]));
  };
  const of = await race({ near: through(0), far: through(30) }, bench.repeats, () =>
    data.judge(keyspace, 'copied'),
  );
  record('Cassandra: speed with 30 ms of delay against without', ratios(of('near'), of('far')), {
    atLeast: 0.7,
  });
  record(
    'Cassandra: peak memory at 1,000,000 RU/s',
    Math.max(...of('near', 'megabytes'), ...of('far', 'megabytes')),
    MEMORY,
  );
}
