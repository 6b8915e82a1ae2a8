import { startCassandraSimulator, writeCharge } from '../../local/simulator/cassandra/simulator.js';
import { type Bench, MEMORY, ratesOf } from './bench.js';
import { COLUMNS, cqlClient, REPLICATION } from './cassandra-data.js';
import { CLI, copy, flags, node } from './processes.js';
import { record } from './results.js';

const CELL_LEVEL = ['timestamp', 'timestamp_tombstones', 'timetolive'].map(
  (name) => `cosmosdb_cell_level_${name}=true`,
);

interface Setting {
  provisioned: number;
  spend: number;
  cap?: boolean;
  hot?: number;
  latencyMs?: number;
}

/** The table is made beforehand, so that nothing tells rangeferry its throughput. */
async function stage(bench: Bench, keyspace: string, { provisioned, spend, cap, hot, latencyMs }: Setting) {
  const data = await bench.cassandra();
  await data.seed(keyspace, Math.round(spend / writeCharge(500)), hot);
  const simulator = await startCassandraSimulator({ upstream: data.uri, latencyMs });
  const client = cqlClient(simulator.port, 'West US');
  const copied = `${keyspace}_copy`;
  await client.execute(`CREATE KEYSPACE ${copied} ${REPLICATION}`);
  await client.execute(
    `CREATE TABLE ${copied}.rows ${COLUMNS} WITH ${[`cosmosdb_provisioned_throughput=${provisioned}`, ...CELL_LEVEL].join(' AND ')}`,
  );
  await client.shutdown();
  const into = ['--into', `${copied}.*`];
  return {
    simulator,
    job: [...flags(data.uri, simulator.uri, `${keyspace}.*`), ...into],
    async run() {
      const { megabytes } = await copy(
        data.uri,
        simulator.uri,
        `${keyspace}.*`,
        ...into,
        ...(cap ? ['--ru', provisioned] : []),
      );
      const stats = simulator.stats();
      const timeline = stats.timeline
        .filter(({ writeRu }) => writeRu > 0)
        .map(({ atMs, writeRu }): [number, number] => [atMs, writeRu]);
      return {
        megabytes,
        stats,
        ...ratesOf(timeline),
        partitions: stats.owners[`${copied}.rows`].partitions,
      };
    },
    end: () => simulator.stop().then(() => data.judge(keyspace, copied)),
  };
}

/** Everything is seeded before anything is timed. */
async function paced(bench: Bench, settings: Omit<Setting, 'spend'>[]) {
  const stages = [];
  for (const setting of settings) {
    const keyspace = `paced${setting.provisioned}_${setting.cap ? 'cap' : 'none'}${setting.latencyMs ?? 0}`;
    stages.push(await stage(bench, keyspace, { ...setting, spend: setting.provisioned * bench.seconds }));
  }
  const results = await Promise.all(stages.map(({ run }) => run()));
  for (const { end } of stages) await end();
  for (const [index, { mean, stats, megabytes }] of results.entries()) {
    const { provisioned, cap, latencyMs } = settings[index];
    const label = `Cassandra, ${provisioned.toLocaleString('en-US')} RU/s, ${cap ? 'with --ru' : 'no setting'}${latencyMs ? ', 30 ms of delay' : ''}`;
    record(`${label}: budget used`, (100 * mean) / provisioned, { unit: '%', atLeast: cap ? 95 : 90 });
    record(`${label}: writes throttled`, (100 * stats.writes.throttled) / stats.writes.attempted, {
      unit: '%',
      atMost: cap ? 1 : 3,
    });
    record(`${label}: peak memory`, megabytes, MEMORY);
  }
}

export async function cassandraBudget(bench: Bench) {
  await paced(
    bench,
    [400, 4000].flatMap((provisioned) => [{ provisioned, cap: true }, { provisioned }]),
  );
  for (const more of [{ cap: true }, {}, { cap: true, latencyMs: 30 }])
    await paced(bench, [{ provisioned: 20_000, ...more }]);

  const { simulator, job, run, end } = await stage(bench, 'skewed', {
    provisioned: 20_000,
    spend: 8000 * bench.seconds,
    hot: 0.5,
  });
  const { seconds, partitions, stats } = await run();
  const needed = Math.max(...partitions.map(({ writeRu }) => writeRu)) / (20_000 / partitions.length);
  record('Cassandra, half under one key: time against what the hottest partition needs', seconds / needed, {
    atMost: 1.15,
  });
  simulator.resetStats();
  await node([CLI, 'verify', ...job]);
  const readOnce = (stats.writes.applied * 500) / 1024;
  record('Cassandra: verification RU against reading the target once', simulator.stats().readRu / readOnce, {
    atMost: 2.2,
  });
  await end();
}
