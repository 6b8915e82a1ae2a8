// All that is too slow for `npm test`, or one part of it.
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { cassandra } from './histories/cassandra/kind.js';
import type { Kind } from './histories/kind.js';
import { mongo } from './histories/mongo/kind.js';
import { soakHistories, soakWithout, summaryOf } from './histories/soak.js';

const USAGE = `Usage: npm run soak                    every part in turn
       npm run soak -- [--count N] [--seed S] [--database mongo|cassandra] [--at-once N] [--online]
       npm run soak -- --histories [--database mongo|cassandra] [--count N] [--seed S [--path P]]
                                   [--at-once N] [--version V] [--shrink-seconds N] [--without CHECK|all]
       npm run soak -- --topologies [--version V]`;
/** `others` are the versions that `npm test` does not run on. */
const MONGO = { kind: mongo as Kind, usual: '7.0', others: ['4.2', '8.0'], count: 300, atOnce: 6 };
const CASSANDRA = { kind: cassandra as Kind, usual: '5.0', others: ['3.11', '4.1'], count: 200, atOnce: 6 };
const DATABASES = [MONGO, CASSANDRA];
const HISTORIES = { onOtherVersions: 30, shrinkSeconds: 180 };

const folder = fileURLToPath(new URL('.', import.meta.url));
const words = process.argv.slice(2);
// `npm run soak` has just built.
process.env.RANGEFERRY_TEST_BUILT = '1';

/** One line for each part that has run. */
const summary: string[] = [];
function conclude(passed: boolean, line: string) {
  summary.push(line);
  if (!passed) process.exitCode = 1;
}

const seedsFrom = (first: number, count: number) =>
  Array.from({ length: count }, (_, index) => first + index);

function readOptions() {
  const [text, flag] = [{ type: 'string' }, { type: 'boolean' }] as const;
  const ofHistories = {
    database: text,
    count: text,
    seed: text,
    path: text,
    'at-once': text,
    'shrink-seconds': text,
    without: text,
  };
  const { values } = parseArgs({
    options: { histories: flag, topologies: flag, version: text, ...ofHistories },
  });
  const number = (name: 'count' | 'seed' | 'at-once' | 'shrink-seconds', otherwise: number, least = 1) => {
    const value = values[name] ?? String(otherwise);
    if (/^\d{1,9}$/.test(value) && Number(value) >= least) return Number(value);
    throw new Error(`--${name} must be a whole number from ${least}.`);
  };
  const stray = Object.keys(ofHistories).find((name) => name in values);
  if (stray && !values.histories) throw new Error(`--${stray} does not go with --topologies.`);
  const database = DATABASES.find(({ kind }) => kind.name === (values.database ?? MONGO.kind.name));
  if (!database) throw new Error('--database must be mongo or cassandra.');
  const { kind } = database;
  const { version } = values;
  const versions = [database.usual, ...database.others].sort();
  if (version !== undefined && !versions.includes(version))
    throw new Error(`--version must be ${versions.join(', ')}.`);
  const removals = kind.checks.filter((check) => values.without === check || values.without === 'all');
  if (values.without !== undefined && removals.length === 0)
    throw new Error(`--without must be all, or one of ${kind.checks.join(', ')}.`);
  const first = number('seed', randomInt(1, 1e8));
  const count = number('count', values.seed && !values.without ? 1 : database.count);
  if (values.path !== undefined && (!values.seed || count > 1 || !/^\d+(:\d+)*$/.test(values.path)))
    throw new Error('--path goes with one --seed, both as a failure has printed them.');
  const search = {
    kind,
    seeds: seedsFrom(first, count),
    path: values.path,
    atOnce: number('at-once', database.atOnce),
    shrinkSeconds: number('shrink-seconds', values.path ? 0 : HISTORIES.shrinkSeconds, 0),
    version,
  };
  return { histories: values.histories, topologies: values.topologies, removals, search };
}

async function node(args: string[], env: NodeJS.ProcessEnv = {}): Promise<number> {
  const options = { env: { ...process.env, ...env }, stdio: 'inherit' } as const;
  const [code] = await once(spawn(process.execPath, ['--import', 'tsx', ...args], options), 'exit');
  return code ?? 1;
}

const faultSchedules = (args: string[]) => node([join(folder, 'faults', 'soak.ts'), ...args]);

async function testFiles(title: string, belongs: (file: string) => boolean, env?: NodeJS.ProcessEnv) {
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter(belongs).sort();
  if (files.length === 0) return conclude(false, `${title}: there are none.`);
  const flags = ['--test', '--test-concurrency=2', '--test-reporter=spec'];
  const passed = (await node([...flags, ...files.map((file) => join(folder, file))], env)) === 0;
  conclude(passed, `${title}: ${passed ? 'passed' : 'FAILED'}.`);
}

async function topologies(versions: string[]) {
  await testFiles('The *.soak.ts files', (file) => file.endsWith('.soak.ts'));
  const isScenario = (file: string) => file.startsWith(`clusters${sep}`) && file.endsWith('.test.ts');
  for (const version of versions)
    await testFiles(`The topology tests on ${version}`, isScenario, {
      RANGEFERRY_TEST_MONGO_VERSION: version,
    });
}

async function histories(search: Parameters<typeof soakHistories>[0]) {
  const results = await soakHistories(search);
  const { kind, version, seeds } = search;
  const title = `${kind.title}${version ? ` ${version}` : ''}, from seed ${seeds[0]}`;
  conclude(!results.some(({ failure }) => failure), `${title}: ${summaryOf(kind, results)}.`);
}

// The fault schedules read their own arguments.
if (words.length > 0 && !words.includes('--histories') && !words.includes('--topologies')) {
  const code = await faultSchedules(words);
  if (code === 2) console.error('The other parts of the soak are --histories and --topologies.');
  process.exit(code);
}

let options: ReturnType<typeof readOptions>;
try {
  options = readOptions();
} catch (error) {
  console.error(`${(error as Error).message}\n${USAGE}`);
  process.exit(2);
}
const { search, removals } = options;
const everything = words.length === 0;

if (everything) {
  const passed = (await faultSchedules([])) === 0;
  conclude(passed, `The fault schedules: ${passed ? 'passed' : 'FAILED'}.`);
  const installed = (await node([join(folder, '..', 'scripts', 'check-install.js'), '--git'])) === 0;
  conclude(installed, `The install from git: ${installed ? 'passed' : 'FAILED'}.`);
}
if (everything || options.topologies) await topologies(search.version ? [search.version] : MONGO.others);
for (const { kind, others, count, atOnce } of everything ? DATABASES : []) {
  const play = (howMany: number, version?: string) =>
    histories({ ...search, kind, version, atOnce, seeds: seedsFrom(search.seeds[0], howMany) });
  for (const version of others) await play(HISTORIES.onOtherVersions, version);
  await play(count);
}
for (const check of removals) {
  const { caught, line } = await soakWithout(check, search);
  conclude(caught, line);
}
if (options.histories && removals.length === 0) await histories(search);
console.log(summary.join('\n'));
