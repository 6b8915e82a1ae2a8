// npm run bench -- [SECTION...] [--full] [--spark] [--repeats N] [--chart FILE]
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import type { Bench } from './bench.js';
import { cassandraBudget } from './cassandra-budget.js';
import { openCassandraData } from './cassandra-data.js';
import { cassandraFrozen } from './cassandra-frozen.js';
import { cassandraSpeed } from './cassandra-speed.js';
import { chart } from './chart.js';
import { cassandraDelay, mongoDelay } from './delay.js';
import { mongoBudget } from './mongo-budget.js';
import { openMongoData } from './mongo-data.js';
import { mongoSpeed } from './mongo-speed.js';
import { CLI, race, timed } from './processes.js';
import { cassandraProof, mongoProof } from './proof.js';
import { ratios, record } from './results.js';
import { scale } from './scale.js';
import { cutover, sync } from './sync.js';
import { workers } from './workers.js';

async function startUp() {
  const start = (args: string[]) => () => timed(process.execPath, args);
  const of = await race(
    { empty: start(['-e', '']), help: start([CLI, '--help']) },
    15,
    async () => undefined,
  );
  record('--help against an empty Node process', ratios(of('help'), of('empty')), { atMost: 3 });
}

const SECTIONS: Record<string, (bench: Bench) => Promise<void>> = {
  start: startUp,
  'mongo-budget': mongoBudget,
  'mongo-speed': mongoSpeed,
  'mongo-delay': mongoDelay,
  'mongo-proof': mongoProof,
  workers,
  'cassandra-speed': cassandraSpeed,
  'cassandra-budget': cassandraBudget,
  'cassandra-delay': cassandraDelay,
  'cassandra-proof': cassandraProof,
  'cassandra-frozen': cassandraFrozen,
  sync,
  cutover,
  scale,
};

const flag = { type: 'boolean', default: false } as const;
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { full: flag, spark: flag, repeats: { type: 'string', default: '3' }, chart: { type: 'string' } },
});
const chosen = Object.keys(SECTIONS).filter(
  (name) => positionals.length === 0 || positionals.some((word) => name.includes(word)),
);
if (chosen.length === 0) throw new Error(`The sections are ${Object.keys(SECTIONS).join(', ')}.`);

process.env.RANGEFERRY_TEST_BUILT = '1';
let mongo: ReturnType<Bench['mongo']> | undefined;
let cassandra: ReturnType<Bench['cassandra']> | undefined;
const bench: Bench = {
  full: values.full,
  spark: values.spark,
  repeats: Number(values.repeats),
  seconds: values.full ? 30 : 20,
  size: (full) => (values.full ? full : full / 5),
  mongo: () => (mongo ??= openMongoData()),
  cassandra: () => (cassandra ??= openCassandraData()),
};

console.log(
  `${cpus().length} cores (${cpus()[0].model}), Node ${process.versions.node}, ${values.full ? 'full' : 'a fifth of the full'} size.`,
);
console.log("Medians, with the spread in brackets. Budgets are the simulator's; nothing here reaches Azure.");
try {
  for (const name of chosen) {
    console.log(`\n${name}`);
    await SECTIONS[name](bench).catch((error: unknown) => {
      console.error(error);
      process.exitCode = 1;
    });
    // Idle servers still flush and compact, which would tax the next section.
    await (await mongo)?.close();
    mongo = undefined;
  }
} finally {
  await (await cassandra)?.close();
}
if (values.chart) writeFileSync(values.chart, chart());
process.exit();
