// Gets what the test files need, starts the real servers once, and runs the files against them.
// `npm test -- shared/budget` runs the files whose path holds that text; `--quick` leaves out the slow ones.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { finished } from 'node:stream/promises';
import { run } from 'node:test';
import { spec } from 'node:test/reporters';
import { fileURLToPath } from 'node:url';
import { startAzurite } from '../local/servers/azurite.js';
import { startCassandra } from '../local/servers/cassandra.js';
import { provideCassandra } from '../local/servers/cassandra-jars.js';
import { startMongod } from '../local/servers/mongod.js';
import { provideMongod, provideMongodAndMongos } from '../local/servers/mongod-binary.js';
import { PrerequisiteError } from '../local/servers/tools.js';
import { launchBrowser } from './support/browser-launch.js';
import { needsOf } from './support/needs.js';

const SLOW = /^(clusters|histories|rings)[\\/]|cassandra|scenarios|faults|package|dashboard|contract\.test/;
/** These take longest, so they begin first. */
const EARLY = /^rings[\\/]/;
const folder = fileURLToPath(new URL('.', import.meta.url));
const words = process.argv.slice(2).filter((word) => word !== '--quick');
const files = readdirSync(folder, { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.test.ts'))
  .filter((file) => words.length === 0 || words.some((word) => join('test', file).includes(word)))
  .filter((file) => !process.argv.includes('--quick') || !SLOW.test(file))
  .sort()
  .sort((a, b) => Number(EARLY.test(b)) - Number(EARLY.test(a)))
  .map((file) => join(folder, file));
if (files.length === 0) throw new Error(`No test file's path holds ${words.join(' or ')}.`);

const needs = needsOf(files, folder);
const servers: { stop(): Promise<void> }[] = [];
const { env } = process;
env.RANGEFERRY_TEST_BUILT = '1';

async function provide(variable: string, start: () => Promise<{ uri: string; stop(): Promise<void> }>) {
  if (env[variable]) return;
  const server = await start();
  servers.push(server);
  env[variable] = server.uri;
}

/** One after the other: installers lock each other out, and the first that fails ends the run. */
async function getPrograms() {
  if (needs.browser) {
    const { browser, path } = await launchBrowser();
    await browser.close();
    env.RANGEFERRY_TEST_CHROMIUM = path;
  }
  if (needs.cassandra) await provideCassandra();
  await (needs.mongos ? provideMongodAndMongos() : provideMongod());
  for (const version of needs.mongoVersions) await provideMongod(version);
}

try {
  await getPrograms();
  await Promise.all([
    provide('RANGEFERRY_TEST_MONGO_SOURCE', () => startMongod({ replicaSet: true })),
    provide('RANGEFERRY_TEST_MONGO_TARGET', () => startMongod({})),
    needs.cassandra && provide('RANGEFERRY_TEST_CASSANDRA', () => startCassandra()),
    needs.azurite &&
      provide('RANGEFERRY_TEST_AZURITE', async () => {
        const azurite = await startAzurite();
        return { uri: azurite.connectionString, stop: () => azurite.stop() };
      }),
  ]);
  // Many tests mostly wait for a budget, so more files run at once than there are cores.
  // Not `node --test`, which sorts them by name.
  const events = run({ files, concurrency: 4, timeout: 600_000 });
  events.on('test:fail', ({ todo }) => {
    if (!todo) process.exitCode = 1;
  });
  const report = events.pipe(new spec());
  report.pipe(process.stdout);
  await finished(report);
  await new Promise((flushed) => process.stdout.write('', flushed));
} catch (error) {
  if (!(error instanceof PrerequisiteError)) throw error;
  console.error(error.message);
  process.exitCode = 2;
} finally {
  await Promise.all(servers.map((server) => server.stop()));
}
process.exit();
