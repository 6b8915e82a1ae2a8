import assert from 'node:assert/strict';
import { test, type TestContext } from 'node:test';
import { exitCodeOf } from '../../local/cli/exit-code.js';
import { asAdmin } from '../../local/servers/mongo-admin.js';
import { type ReplicaSetMember, startReplicaSet } from '../../local/servers/mongo-cluster.js';
import { isActive } from '../../shared/migration/migration.js';
import type { Report } from '../../shared/migration/report.js';
import { testJob, type TestJob } from '../support/app.js';
import { until } from '../support/cli.js';
import { midway } from '../support/midway.js';
import { account, startMongoWriter } from '../support/mongo-writer.js';
import { messageOf } from '../support/plan.js';
import {
  assertExit,
  assertProof,
  assertSafe,
  items,
  printed,
  provingApp,
  type ProvingApp,
  sidesOf,
} from '../support/proof.js';
import { openTopologyBench } from '../support/topology-bench.js';
import { holdBack, type Release, rolesOf, stepDown } from '../support/topology.js';
import { keepWriting } from '../support/writer.js';

const bench = await openTopologyBench(startReplicaSet({ ttlMonitorSleepSecs: 1 }));
const set = bench.topology;
const ON_EVERY_MEMBER = { writeConcern: { w: 3 } };

// With a tag on each member, a read preference can single one out.
const { config } = await bench.source.db('admin').command({ replSetGetConfig: 1 });
for (const member of config.members) member.tags = { port: member.host.split(':')[1] };
await bench.source.db('admin').command({ replSetReconfig: { ...config, version: config.version + 1 } });

const WAYS = {
  'readPreference=secondary': ({ port }: ReplicaSetMember) =>
    `${set.uri}&readPreference=secondary&readPreferenceTags=port:${port}`,
  'directConnection=true': ({ uri }: ReplicaSetMember) => uri,
};

/** 100 documents on every member. `fallBehind` adds 50 that one secondary does not get. */
async function withSecondary(t: TestContext) {
  const scene = await bench.scene(items(0, 99));
  await scene.source.insertOne({ _id: 99 }, ON_EVERY_MEMBER);
  const [member] = (await rolesOf(set)).secondaries;
  const fallBehind = async () => {
    const release = await holdBack(member);
    t.after(release);
    await scene.source.insertMany(items(100, 150));
    return release;
  };
  return { ...scene, member, fallBehind };
}

/** Whether a read is waiting for this member to catch up. */
async function isAwaited({ uri }: ReplicaSetMember) {
  const waiting = { appName: 'rangeferry', 'command.readConcern.afterClusterTime': { $exists: true } };
  const { inprog } = await asAdmin(uri, (admin) =>
    admin.command({ currentOp: 1, ...waiting, secs_running: { $gte: 1 } }),
  );
  return inprog.length > 0;
}

const hasEnded = ({ state, sync }: Report) => !isActive(state) || sync?.cutover === 'refused';

/** Takes a job as far as it goes, and lets the member go only once the job has ended or is waiting for it. */
async function outcomeBeside(app: ProvingApp, job: TestJob, member: ReplicaSetMember, release: Release) {
  await app.operations.start(testJob(job));
  const ending = (async () => {
    const stopped = await app.reaches(
      'it ends or syncs',
      (now) => hasEnded(now) || now.verification?.complete,
    );
    return job.mode === 'online' && !hasEnded(stopped) ? app.cutOver() : app.settled();
  })();
  let ended = false;
  void ending.finally(() => (ended = true)).catch(() => undefined);
  await until('it has ended, or waits for the member', () => ended || isAwaited(member));
  await release();
  return ending;
}

for (const [way, uriOf] of Object.entries(WAYS)) {
  for (const mode of ['offline', 'online'] as const) {
    test(`${mode}, by ${way}: a secondary that is behind is named, or waited for`, async (t) => {
      const { job, member, target, fallBehind, assertCopied } = await withSecondary(t);
      const release = await fallBehind();
      const app = await provingApp(t, bench.from(uriOf(member)));
      const report = await outcomeBeside(app, { ...job, mode }, member, release);
      if (exitCodeOf(report) === 0) return assertCopied();
      assertExit(report, 2);
      assert.match(report.error!.message, new RegExp(`stale-source.*:${member.port}`));
      assert.equal(await target.countDocuments(), 0);
    });
  }

  test(`by ${way}: a secondary that falls behind during the sync gives no safe cutover without its changes`, async (t) => {
    const { job, member, fallBehind, assertCopied } = await withSecondary(t);
    const app = await provingApp(t, bench.from(uriOf(member)));
    await app.start(job);
    const release = await fallBehind();
    await app.operations.cutover('test');
    const answered = async () => hasEnded(await app.operations.report('test'));
    await until(
      'it is answered, or waits for the member',
      async () => (await answered()) || isAwaited(member),
    );
    await release();

    let report = await app.reaches('the cutover is answered', hasEnded);
    if (report.sync?.cutover === 'refused') {
      assert.match(report.sync.message!, new RegExp(`:${member.port}`));
      await bench.source.db('admin').command({ appendOplogNote: 1, data: {}, ...ON_EVERY_MEMBER });
      await app.caughtUp();
      report = await app.cutOver();
    }
    await assertCopied();
    assertExit(report, 0, 'safe');
  });
}

test('a position from one secondary, and a copy from another that is behind, lose nothing between them', async (t) => {
  const { job, member, source, fallBehind, assertCopied } = await withSecondary(t);
  const current = (await rolesOf(set)).secondaries.find((other) => other !== member)!;
  const release = await fallBehind();
  await source.insertOne({ _id: 150 }, { writeConcern: { w: 2 } });
  const maintain = (on: boolean) =>
    asAdmin(current.uri, (admin) => admin.command({ replSetMaintenance: on }));
  let maintenance: Promise<unknown> | undefined;
  t.after(() => maintenance?.then(() => maintain(false)));
  const uri = `${WAYS['readPreference=secondary'](current)}&readPreferenceTags=port:${member.port}`;
  const app = await provingApp(t, bench.from(uri), {
    host: {
      async runActivity(name, _input, here) {
        if (name === 'prepare') await (maintenance ??= maintain(true));
        return here();
      },
    },
  });
  const report = await outcomeBeside(app, { ...job, mode: 'online' }, member, release);
  await assertCopied();
  assertSafe(report);
});

test('a secondary that keeps up is no false alarm, though alone it cannot show that it does', async (t) => {
  const { db, member, assertCopied } = await withSecondary(t);
  const app = await provingApp(t, bench.from(WAYS['readPreference=secondary'](member)));
  const job = { datasets: [{ from: `${db}.items` }] };
  const confirmed = await app.run(job);
  await assertCopied();
  assertExit(confirmed, 0);
  assertProof(confirmed.proof, 'identical', { source: 'passed' });

  app.env.RANGEFERRY_SECRET_SOURCE = member.uri;
  const alone = await app.run({ name: 'alone', datasets: [{ from: `${db}.items`, to: `${db}.again` }] });
  assertExit(alone, 0);
  assert.match(messageOf(alone, 'source-unconfirmed'), new RegExp(`:${member.port}`), printed(alone));
  assertProof(alone.proof, 'qualified', { source: 'skipped', records: 'skipped', target: 'passed' });
});

test('a step-down during the copy, and another during the sync, end in a safe cutover', async (t) => {
  const count = 600;
  const { db, job, assertCopied } = await bench.scene(Array.from({ length: count }, (_, id) => account(id)));
  const { options, happened } = midway({ copyRange: () => stepDown(set) });
  const app = await provingApp(t, bench.from(), options);
  const writer = startMongoWriter(bench.source, { db, collection: 'items', count, seed: 5, rate: 20 });
  t.after(() => writer.stop());
  await app.start({ ...job, maxRecordsPerSecond: 400 });
  await happened();
  await stepDown(set);
  const turns = writer.turns;
  await until('the new primary has taken writes', () => writer.turns > turns + 10);
  await writer.stop();
  const report = await app.cutOver();
  await assertCopied();
  assertSafe(report);
});

test('expiry is no write at a cutover, and a refusal names the collection that was written to', async (t) => {
  const { db, job, source, assertCopied } = await bench.scene(items(0, 100));
  const sessions = sidesOf(bench, db, 'sessions').source;
  const inADay = new Date(Date.now() + 86_400_000);
  await sessions.createIndex({ ends: 1 }, { expireAfterSeconds: 0 });
  await sessions.insertMany(items(0, 1000, () => ({ ends: inADay, lasts: true })));
  const app = await provingApp(t, bench.from());
  await app.start(job);
  // From now on the monitor finds something to delete in each of its passes, for five minutes.
  await sessions.insertMany(items(1000, 1600, (id) => ({ ends: new Date(Date.now() + (id - 1000) * 500) })));
  const refusalBeside = async (write: (turn: number) => Promise<unknown>) => {
    const writer = keepWriting(5, write);
    const report = await app.cutOver().finally(() => writer.stop());
    assertExit(report, 1, 'refused');
    return report.sync!.message!.match(new RegExp(`(?<=${db}\\.)\\w+`, 'g'));
  };
  const updated = await refusalBeside(() => source.updateOne({ _id: 0 }, { $inc: { n: 1 } }));
  const deletedEarly = await refusalBeside((turn) => sessions.deleteOne({ _id: turn }));

  await app.caughtUp();
  const before = await sessions.countDocuments();
  const report = await app.cutOver();
  assert.ok((await sessions.countDocuments()) < before, 'documents expired meanwhile');
  assertExit(report, 0, 'safe');
  await assertCopied();
  await assertCopied('sessions', { lasts: true });
  assert.deepEqual([updated, deletedEarly], [['items'], ['sessions']]);
  assertSafe(report);
});
