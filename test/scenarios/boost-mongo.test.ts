// Whatever becomes of a run, the target ends with the throughput and the indexes that it began with.
import assert from 'node:assert/strict';
import { after, before, describe, test, type TestContext } from 'node:test';
import { BSON } from 'mongodb';
import type { InterceptedRequest } from '../../local/simulator/mongo/simulator.js';
import { migrate, openApp, testJob, type TestJob } from '../support/app.js';
import { cli, startCli, tempFolder, until, writeJob } from '../support/cli.js';
import { type MongoBench, numbered, openMongoBench } from '../support/mongo-judge.js';
import { foundIn, indexesOf, messageOf, planOf, send } from '../support/plan.js';

let bench: MongoBench;
before(async () => (bench = await openMongoBench()));
after(() => bench.close());

const BOOSTED = 5000;
const setsTo = ({ command, body }: InterceptedRequest) =>
  command === 'UpdateCollection' ? BSON.deserialize(body).offerThroughput : undefined;

/** A target at 500 RU/s with three indexes of its own. */
async function liveTarget(options = {}) {
  const scene = await bench.scene({ items: numbered(60) }, options);
  const { db, uris, simulator } = scene;
  const indexes = [
    { key: { _id: 1 }, name: '_id_' },
    { key: { text: 1 }, name: 'unique', unique: true },
    { key: { b: -1, a: 1 }, name: 'compound' },
    { key: { '$**': 1 }, name: 'wildcard' },
  ];
  await send(uris.target, db, {
    customAction: 'CreateCollection',
    collection: 'items',
    offerThroughput: 500,
    indexes,
  });
  const state = async () =>
    [simulator.throughputOf(db, 'items'), await indexesOf(bench.target, db, 'items')] as const;
  const first = await state();
  const job: TestJob = {
    datasets: [{ from: `${db}.items` }],
    boost: { ruPerSecond: BOOSTED },
    indexes: 'suspend',
    verify: 'off',
  };
  return { ...scene, job, state, assertAsAtFirst: async () => assert.deepEqual(await state(), first) };
}

/** The same, in the middle of a copy that gets no further until `goOn`. */
async function midCopy(context: TestContext) {
  const scene = await liveTarget();
  let writing = false;
  scene.simulator.intercept(({ command }) =>
    command === 'insert' ? ((writing = true), { kind: 'throttle' }) : undefined,
  );
  const app = await openApp(scene.uris);
  context.after(app.close);
  await app.operations.start(testJob(scene.job));
  await until('the copy has begun', () => writing);
  const ask = async (verb: 'pause' | 'resume' | 'cancel') => (
    await app.operations[verb]('test'),
    app.settled()
  );
  return { ...scene, app, ask, goOn: () => scene.simulator.intercept(undefined) };
}

test('a pause lowers the throughput and leaves the indexes out; the resume raises it again and ends as at first', async (context) => {
  const { app, ask, state, simulator, assertAsAtFirst, assertCopied } = await midCopy(context);
  const onlyUnique = { unique: '[{"text":1},"unique",true]' };
  assert.deepEqual(await state(), [BOOSTED, onlyUnique]);
  await until(
    'the pacing follows',
    async () => (await app.operations.report('test')).progress?.budget === BOOSTED,
  );
  assert.equal((await ask('pause')).state, 'paused');
  assert.deepEqual(await state(), [500, onlyUnique]);
  const settings: number[] = [];
  simulator.intercept((request) => void (setsTo(request) && settings.push(setsTo(request))));
  assert.equal((await ask('resume')).state, 'completed');
  assert.deepEqual(settings, [BOOSTED, 500]);
  await assertCopied('items');
  await assertAsAtFirst();
});

test('cancelling a paused migration brings the indexes back, even with the source gone', async (context) => {
  const { app, ask, assertAsAtFirst } = await midCopy(context);
  await ask('pause');
  app.env.RANGEFERRY_SECRET_SOURCE = '';
  assert.equal((await ask('cancel')).state, 'cancelled');
  await assertAsAtFirst();
});

test('a failure puts both back', async (context) => {
  const { app, simulator, assertAsAtFirst } = await midCopy(context);
  simulator.intercept(({ command }) =>
    command === 'insert' ? { kind: 'refuse', code: 13, message: 'Forbidden' } : undefined,
  );
  assert.equal((await app.settled()).state, 'failed');
  await assertAsAtFirst();
});

test('a restore that keeps failing ends the run loudly, and the next cancel makes up for it', async (context) => {
  const { uris, job, simulator, assertAsAtFirst } = await liveTarget();
  const app = await openApp(uris);
  context.after(app.close);
  simulator.intercept((request) =>
    setsTo(request) && simulator.throughputOf(request.database, 'items') === BOOSTED
      ? { kind: 'refuse', code: 2, message: 'A scale operation is under way.' }
      : undefined,
  );
  const failed = await app.run({ ...job, giveUpAfterSeconds: 3 });
  assert.equal(failed.state, 'failed');
  assert.match(failed.error!.message, /NOT as it was.*back to 500 RU\/s.*scale operation/);
  simulator.intercept(undefined);
  await app.operations.cancel('test');
  const cancelled = await app.settled();
  assert.deepEqual([cancelled.state, messageOf(cancelled, 'restore-failed')], ['cancelled', '']);
  await assertAsAtFirst();
});

test("an old run's restore that lands after the new run's boost is put right", async (context) => {
  const { app, db, goOn, simulator, assertAsAtFirst } = await midCopy(context);
  const settings: number[] = [];
  let newRunCopies = false;
  simulator.intercept(async (request) => {
    if (request.command === 'insert') return ((newRunCopies = settings.length > 1), { kind: 'throttle' });
    if (setsTo(request) && settings.push(setsTo(request)) === 1)
      await until('the new run copies', () => newRunCopies);
    return undefined;
  });
  await app.operations.pause('test');
  await until('the old run restores', () => settings.length > 0);
  await app.operations.resume('test');
  await until(
    'it is raised again',
    () => settings.length === 3 && simulator.throughputOf(db, 'items') === BOOSTED,
  );
  goOn();
  assert.equal((await app.settled()).state, 'completed');
  await assertAsAtFirst();
});

test('when the old RU/s are refused, the target goes to the lowest that it takes, and the report says so', async () => {
  const { uris, job, state } = await liveTarget({ throughputFloor: 1300 });
  const { report } = await migrate(uris, job);
  assert.equal((await state())[0], 1300);
  assert.match(messageOf(report, 'throughput-not-restored'), /NOT back at 500 RU\/s.* 1,300 RU\/s/);
});

test('a serverless target refuses the boost, and is copied to all the same', async () => {
  const { db, uris, assertCopied } = await bench.scene({ items: numbered(20) }, { serverless: true });
  const { report } = await migrate(uris, {
    datasets: [{ from: `${db}.*` }],
    boost: { ruPerSecond: BOOSTED },
  });
  assert.equal(report.state, 'completed', report.error?.message);
  await assertCopied('items');
});

test('shared autoscale throughput is raised as one, and the plan warns of the floor and of a split', async () => {
  const { db, uris, simulator } = await bench.scene({ a: numbered(5), b: numbered(5) });
  const job = {
    datasets: [{ from: `${db}.*` }],
    databaseThroughput: { autoscaleMax: 4000 },
    boost: { ruPerSecond: 30_000 },
  };
  assert.deepEqual(foundIn(await planOf(uris, job), 'a'), ['warning boost-floor', 'warning boost-split']);
  const during = new Set<number | undefined>();
  simulator.intercept(({ command }) => void (command === 'insert' && during.add(simulator.throughputOf(db))));
  await migrate(uris, job);
  assert.deepEqual(
    [[...during], simulator.throughputOf(db), simulator.stats().commands.UpdateDatabase],
    [[30_000], 4000, 2],
  );
});

describe('killed', { concurrency: 2 }, () => {
  const steps: [string, (request: InterceptedRequest) => boolean, applied: boolean][] = [
    ['before the raise', (request) => setsTo(request) === BOOSTED, false],
    ['as the raise lands', (request) => setsTo(request) === BOOSTED, true],
    ['between two drops', ({ command }) => command === 'dropIndexes', true],
    ['in the copy', ({ command }) => command === 'insert', true],
    ['between two builds', ({ command }) => command === 'createIndexes', true],
    ['before the restore', (request) => setsTo(request) === 500, false],
    ['as the restore lands', (request) => setsTo(request) === 500, true],
  ];
  for (const [step, isDue, applied] of steps) {
    for (const verb of ['resume', 'cancel']) {
      test(`${step}, then ${verb}`, async () => {
        const { uris, job, simulator, assertAsAtFirst, assertCopied } = await liveTarget();
        const env = {
          RANGEFERRY_SECRET_SOURCE: uris.source,
          RANGEFERRY_SECRET_TARGET: uris.target,
          RANGEFERRY_STATE: tempFolder(),
        };
        const first = startCli(['run', writeJob(testJob(job))], env);
        simulator.intercept((request) => {
          if (!isDue(request)) return undefined;
          first.child.kill('SIGKILL');
          return { kind: 'cut', when: applied ? 'after' : 'before' };
        });
        assert.equal((await first.ended).code, null, first.output.stderr);
        simulator.intercept(undefined);
        const second = await cli([verb, 'test', '--json'], env);
        assert.equal(second.json().state, verb === 'resume' ? 'completed' : 'cancelled', second.all);
        await assertAsAtFirst();
        if (verb === 'resume') await assertCopied('items');
      });
    }
  }
});
