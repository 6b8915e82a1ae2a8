import { findOnPath } from '../../local/servers/tools.js';
import type { Bench } from './bench.js';
import { BARE, contest, OURS, recordGrowth, VERIFY } from './contest.js';
import { CLI, contestant, type Contestants, copy, flags, node, timed } from './processes.js';
import { median, note, ratios, record } from './results.js';
import { spark } from './spark.js';

const TOOLS = 'mongodump | mongorestore';
const PIPE =
  'mongodump --uri "$0" --db "$2" --archive | mongorestore --uri "$1" --archive --numInsertionWorkersPerCollection 4';

export async function mongoSpeed(bench: Bench) {
  const data = await bench.mongo();
  const { from, to } = data;
  const tools = findOnPath('mongodump') && findOnPath('mongorestore');
  if (!tools) note('mongodump and mongorestore are not on PATH, so they are not measured.');

  async function compare(workload: string, db: string, atMost?: number, more: Contestants = {}) {
    const label = `MongoDB, ${workload}`;
    const contestants = {
      [BARE]: () => node([contestant('bare-mongo.js'), from, to, db]),
      [OURS]: () => copy(from, to, `${db}.*`),
      ...(tools && { [TOOLS]: () => timed('bash', ['-o', 'pipefail', '-c', PIPE, from, to, db]) }),
      ...more,
    };
    const of = await contest(bench, label, contestants, () => data.judge(db), atMost);
    if (tools)
      record(`${label}: times as fast as ${TOOLS}`, ratios(of(TOOLS), of(OURS)), { atLeast: atMost && 1.6 });
    return of;
  }

  const db = await data.seed('kb', bench.size(1_000_000));
  const job = flags(from, to, `${db}.*`);
  const recipe = bench.spark && (await spark('mongo'));
  const all = await compare('1 KB', db, 1.25, {
    [VERIFY]: () => copy(from, to, `${db}.*`).then(() => node([CLI, 'verify', ...job])),
    ...(recipe && { Spark: () => recipe(from, to, db) }),
  });
  if (recipe) record('MongoDB: times as fast as Spark', ratios(all('Spark'), all(OURS)), { atLeast: 7 });
  record('MongoDB: verification time against the copy', ratios(all(VERIFY), all(OURS)), { atMost: 1.5 });
  const plan = await node([CLI, 'plan', ...job]);
  record(
    'MongoDB: plan time against a tenth of the copy plus 3 s',
    plan.seconds / (median(all(OURS)) / 10 + 3),
    { atMost: 1 },
  );

  recordGrowth('MongoDB', all, await compare('a tenth', await data.seed('tenth', bench.size(100_000))));
  await compare('100 B', await data.seed('small', bench.size(1_000_000), { bytes: 100 }), 1.25);
  await compare('1 MB', await data.seed('large', bench.size(1000), { bytes: 2 ** 20 }), 1.25);
  await compare('skewed sizes', await data.seed('lopsided', bench.size(500_000), { lopsided: true }), 1.25);
  await compare('500 collections', await data.seed('many', 10, { collections: 500 }), 1.5);
}
