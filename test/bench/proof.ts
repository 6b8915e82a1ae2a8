// What the proof adds to a run with full verification.
import assert from 'node:assert/strict';
import { startCassandraSimulator } from '../../local/simulator/cassandra/simulator.js';
import { startMongoSimulator } from '../../local/simulator/mongo/simulator.js';
import { partitionOf } from '../../shared/migration/migrations.js';
import type { Report } from '../../shared/migration/report.js';
import { openSqliteStore } from '../../shared/store/sqlite-store.js';
import { loadFindings, totalOf } from '../../shared/verify/findings.js';
import { tempFolder } from '../support/cli.js';
import type { Bench } from './bench.js';
import { CLI, flags, node } from './processes.js';
import { record } from './results.js';

const PERCENT = { unit: '%' };
const THROUGHPUT = ['--throughput', '10000'];

/** One whole run: the share of its time from the verification's end to the verdict, and the RU up to that end. */
async function provedRun(job: string[]) {
  const state = tempFolder();
  const { seconds, stdout } = await node([CLI, 'run', ...job, '--json', '--state', state]);
  const { id, proof, totals }: Report = JSON.parse(stdout);
  assert.equal(proof?.verdict, 'identical', JSON.stringify(proof));
  const store = openSqliteStore(state);
  const findings = (await loadFindings({ store, partition: partitionOf(id) }))!;
  await store.close();
  const proving = (Date.parse(proof.at) - findings.endedAt!) / 1000;
  return { percent: (100 * proving) / (seconds - proving), ru: totals.ru + totalOf(findings.counts).ru! };
}

async function time(bench: Bench, label: string, job: string[], judge: () => Promise<void>) {
  const shares = [];
  for (let round = 0; round < bench.repeats; round++) {
    shares.push((await provedRun(job)).percent);
    await judge();
  }
  record(`${label}: time that the proof adds`, shares, { ...PERCENT, atMost: 10 });
}

/** All that the simulator charged beyond the copy and the verification is put down to the proof. */
async function charges(label: string, job: string[], charged: () => number) {
  const { ru } = await provedRun([...job, ...THROUGHPUT]);
  record(`${label}: RU that the proof adds`, (100 * (charged() - ru)) / ru, { ...PERCENT, atMost: 2 });
}

export async function mongoProof(bench: Bench) {
  const data = await bench.mongo();
  const workloads = {
    '1 KB': await data.seed('proved', bench.size(1_000_000)),
    '500 collections': await data.seed('many', 10, { collections: 500 }),
  };
  for (const [name, db] of Object.entries(workloads))
    await time(bench, `MongoDB, ${name}`, flags(data.from, data.to, `${db}.*`), () => data.judge(db));

  await data.seed('charged', 20_000);
  const simulator = await startMongoSimulator({ upstream: data.to });
  await charges('MongoDB', flags(data.from, simulator.uri, 'charged.*'), () => simulator.stats().ru);
  await Promise.all([data.judge('charged'), simulator.stop()]);
}

export async function cassandraProof(bench: Bench) {
  const data = await bench.cassandra();
  const job = (keyspace: string, to: string) => [
    ...flags(data.uri, to, `${keyspace}.*`),
    '--into',
    'copied.*',
  ];
  await data.seed('proved', bench.size(500_000));
  await time(bench, 'Cassandra', job('proved', data.uri), () => data.judge('proved', 'copied'));

  await data.seed('charged', 20_000);
  const simulator = await startCassandraSimulator({ upstream: data.uri });
  await charges('Cassandra', job('charged', simulator.uri), () => {
    const { readRu, writeRu } = simulator.stats();
    return readRu + writeRu;
  });
  await simulator.stop().then(() => data.judge('charged', 'copied'));
}
