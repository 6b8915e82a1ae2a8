// Both sides are behind a simulator that throttles nothing, so that both round trips can be lengthened.
import { startCassandraSimulator } from '../../local/simulator/cassandra/simulator.js';
import { startMongoSimulator } from '../../local/simulator/mongo/simulator.js';
import { type Bench, MEMORY } from './bench.js';
import { copy, race } from './processes.js';
import { ratios, record } from './results.js';

interface Route {
  include: string;
  more: string[];
  /** The source's simulator and the target's. */
  start(latencyMs: number): Promise<{ uri: string; stop(): Promise<void> }>[];
  judge(): Promise<void>;
}

async function nearAndFar(bench: Bench, database: string, { include, more, start, judge }: Route) {
  const through = (latencyMs: number) => async () => {
    const [source, target] = await Promise.all(start(latencyMs));
    const run = copy(source.uri, target.uri, include, ...more, '--throughput', 1_000_000);
    return run.finally(() => Promise.all([source.stop(), target.stop()]));
  };
  const of = await race({ near: through(0), far: through(30) }, bench.repeats, judge);
  record(`${database}: speed with 30 ms of delay against without`, ratios(of('near'), of('far')), {
    atLeast: 0.7,
  });
  const megabytes = Math.max(...of('near', 'megabytes'), ...of('far', 'megabytes'));
  record(`${database}: peak memory at 1,000,000 RU/s`, megabytes, MEMORY);
}

export async function mongoDelay(bench: Bench) {
  const data = await bench.mongo();
  const db = await data.seed('far', bench.size(500_000));
  await nearAndFar(bench, 'MongoDB', {
    include: `${db}.*`,
    more: ['--shard-key', 'customer'],
    start: (latencyMs) =>
      [data.from, data.to].map((upstream) => startMongoSimulator({ upstream, metered: false, latencyMs })),
    judge: () => data.judge(db),
  });
}

export async function cassandraDelay(bench: Bench) {
  const data = await bench.cassandra();
  const keyspace = await data.seed('far', bench.size(200_000));
  await nearAndFar(bench, 'Cassandra', {
    include: `${keyspace}.*`,
    more: ['--into', 'copied.*', '--no-preserve'],
    start: (latencyMs) =>
      [false, true].map((cosmos) =>
        startCassandraSimulator({ upstream: data.uri, cosmos, metered: false, latencyMs }),
      ),
    judge: () => data.judge(keyspace, 'copied'),
  });
}
