import type { Bench } from './bench.js';
import { BARE, contest, OURS, recordGrowth, VERIFY } from './contest.js';
import { CLI, contestant, type Contestants, copy, flags, node } from './processes.js';
import { ratios, record } from './results.js';
import { spark } from './spark.js';

const STAMPED = 'rangeferry with write times';
const INTO = ['--into', 'copied.*'];

export async function cassandraSpeed(bench: Bench) {
  const data = await bench.cassandra();
  const { uri, port } = data;
  const ours = (keyspace: string, ...more: string[]) => copy(uri, uri, `${keyspace}.*`, ...INTO, ...more);
  const intoTable = <T>(run: () => Promise<T>) => data.create('copied').then(run);
  const bare = (keyspace: string, rows: string) =>
    intoTable(() => node([contestant('bare-cassandra.js'), String(port), keyspace, 'copied', rows]));

  function compare(workload: string, keyspace: string, atMost?: number, more: Contestants = {}) {
    const contestants = {
      [BARE]: () => bare(keyspace, '8'),
      [OURS]: () => ours(keyspace, '--no-preserve'),
      ...more,
    };
    return contest(
      bench,
      `Cassandra, ${workload}`,
      contestants,
      () => data.judge(keyspace, 'copied'),
      atMost,
    );
  }

  const keyspace = await data.seed('narrow', bench.size(500_000));
  // Untimed: a server that has yet to compile its hot paths takes twice as long.
  await bare(keyspace, '8').then(() => data.judge(keyspace, 'copied'));
  const recipe = bench.spark && (await spark('cassandra'));
  const all = await compare('500 B', keyspace, 1.25, {
    'bare loop, a row a write': () => bare(keyspace, '1'),
    [STAMPED]: () => ours(keyspace),
    [VERIFY]: () =>
      ours(keyspace).then(() => node([CLI, 'verify', ...flags(uri, uri, `${keyspace}.*`), ...INTO])),
    ...(recipe && { Spark: () => intoTable(() => recipe(String(port), keyspace, 'copied')) }),
  });
  record('Cassandra: time with write times against the bare loop', ratios(all(STAMPED), all(BARE)));
  if (recipe) record('Cassandra: times as fast as Spark', ratios(all('Spark'), all(OURS)), { atLeast: 3.5 });
  record('Cassandra: verification time against the copy', ratios(all(VERIFY), all(STAMPED)), { atMost: 1.5 });

  recordGrowth('Cassandra', all, await compare('a tenth', await data.seed('tenth', bench.size(50_000))));
  const wide = await data.seed('wide', bench.size(500_000), 1);
  await compare('one partition', wide, 1.25, { [BARE]: () => bare(wide, '64') });
  await compare('half under one key', await data.seed('lopsided', bench.size(500_000), 0.5), 1.25);
}
