// npm run soak -- [--count N] [--seed S] [--database mongo|cassandra] [--at-once N] [--online] [--without NAME]
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { testCassandra } from '../support/cassandra.js';
import { testServers } from '../support/mongod.js';
import { type Result, runSchedules } from './pool.js';
import { projectWithout, type Protection, PROTECTIONS } from './protections.js';
import { type Database, DATABASES, describe, onlineScheduleOf, scheduleOf } from './schedule.js';

const USAGE =
  'Usage: npm run soak -- [--count N] [--seed S] [--database mongo|cassandra] [--at-once N] [--online] [--without NAME]';

function readOptions() {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({
    options: {
      count: text,
      seed: text,
      database: text,
      'at-once': text,
      online: { type: 'boolean' },
      without: text,
    },
  });
  const number = (name: 'count' | 'seed' | 'at-once', otherwise: number) => {
    if (!/^[1-9]\d{0,8}$/.test(values[name] ?? '1'))
      throw new Error(`--${name} must be a whole number from 1.`);
    return Number(values[name] ?? otherwise);
  };
  const database = values.database as Database | undefined;
  if (database && !DATABASES.includes(database)) throw new Error('--database must be mongo or cassandra.');
  const without = values.without as Protection | undefined;
  if (without !== undefined && !Object.hasOwn(PROTECTIONS, without))
    throw new Error(`--without must be one of ${Object.keys(PROTECTIONS).join(', ')}.`);
  return {
    first: number('seed', randomInt(1, 1e8)),
    count: number('count', values.seed ? 1 : 200),
    width: number('at-once', 8),
    database,
    online: values.online ?? false,
    without,
  };
}

let options: ReturnType<typeof readOptions>;
try {
  options = readOptions();
} catch (error) {
  console.error(`${(error as Error).message}\n${USAGE}`);
  process.exit(2);
}
const { first, count, width, database, online, without } = options;
const project = without && projectWithout(without);
const family = online ? onlineScheduleOf : scheduleOf;
const schedules = Array.from({ length: count }, (_, index) => family(first + index, database));
const needs = (name: Database) => schedules.some((schedule) => schedule.database === name);

const mongo = needs('mongo') ? await testServers() : undefined;
const cassandra = needs('cassandra') ? await testCassandra() : undefined;
if (mongo)
  Object.assign(process.env, {
    RANGEFERRY_TEST_MONGO_SOURCE: mongo.source,
    RANGEFERRY_TEST_MONGO_TARGET: mongo.target,
  });
if (cassandra) process.env.RANGEFERRY_TEST_CASSANDRA = cassandra.uri;

console.log(`Running ${count} from seed ${first}, ${width} at once. Each gets its line when it has ended.`);
const reruns: string[] = [];
const caught = new AbortController();
function report({ schedule, failure, seconds }: Result) {
  const faults = schedule.faults.map(describe).join('; ');
  console.log(
    `${failure ? 'FAIL' : 'ok  '} seed ${schedule.seed}, ${schedule.database}, ${seconds.toFixed(0)} s: ${faults}`,
  );
  if (failure === undefined) return;
  console.log(failure.replace(/^/gm, '     '));
  reruns.push(
    `npm run soak -- --seed ${schedule.seed} --database ${schedule.database}${online ? ' --online' : ''}${without ? ` --without ${without}` : ''}`,
  );
  // A fault that waits for a step that was taken out cannot strike, which says nothing of the step's worth.
  if (without && !failure.split('\n')[0].includes('every fault struck')) caught.abort(schedule.seed);
}
await runSchedules(schedules, width, report, { project, signal: caught.signal });
await Promise.all([mongo?.stop(), cassandra?.stop()]);

const { aborted, reason: seed } = caught.signal;
if (aborted)
  console.log(
    `The removal of ${without} was caught by seed ${seed}, schedule ${seed - first + 1} of ${count}.`,
  );
else console.log(`${count - reruns.length} of ${count} schedules passed, from seed ${first}.`);
if (without && !aborted) console.log(`The removal of ${without} was NOT caught.`);
if (reruns.length > 0) console.log(['To run a failure again:', ...reruns].join('\n  '));
process.exitCode = reruns.length > 0 ? 1 : 0;
