import assert from 'node:assert/strict';
import { it, type TestContext } from 'node:test';
import { Engine } from '../../../shared/engine.js';
import { isOpen } from '../../../shared/job/timing.js';
import type { LogEntry } from '../../../shared/log.js';
import { MOST_CELLS, rangeMapOf } from '../../../shared/migration/charts.js';
import { Control, type Launcher } from '../../../shared/migration/control.js';
import type { State } from '../../../shared/migration/migration.js';
import { createPass } from '../../../shared/ranges/pass.js';
import { PlanRequests } from '../../../shared/schedule/plan-requests.js';
import { Schedules } from '../../../shared/schedule/schedules.js';
import { tick } from '../../../shared/schedule/tick.js';
import { EnvironmentSecrets } from '../../../shared/secrets/environment-secrets.js';
import { openSqliteStore } from '../../../shared/store/sqlite-store.js';
import { testJob } from '../../support/app.js';
import { tempFolder } from '../../support/cli.js';

const job = (name: string) => testJob({ name, datasets: [{ from: 'a.b' }] });

/** The timer on a clock of the test's, with a launcher that only takes notes. */
function setUp(t: TestContext, changes: Partial<Launcher> = {}) {
  let now = Date.parse('2030-03-29T12:00:00Z');
  t.mock.method(Date, 'now', () => now);
  const store = openSqliteStore(tempFolder());
  t.after(() => store.close());
  const engine = new Engine({ store, secrets: new EnvironmentSecrets({}), entraToken: () => assert.fail() });
  const [launched, logs, purges]: [string[], LogEntry[], Date[]] = [[], [], []];
  const launcher: Launcher = {
    isAlive: async () => true,
    launch: async ({ id }) => void launched.push(id),
    ...changes,
  };
  return {
    store,
    engine,
    launched,
    logs,
    purges,
    control: new Control(engine.migrations, launcher),
    schedules: new Schedules(store),
    end: (id: string, state: State = 'completed') =>
      engine.migrations.update(id, (each) => void (each.state = state)),
    tickAt(time: string) {
      now = Date.parse(`2030-${time}:00Z`);
      const purgeHistories = async (before: Date) => purges.push(before);
      return tick({ engine, launcher, now, purgeHistories, log: (entry) => logs.push(entry) });
    },
  };
}

it('starts a schedule at its local time, across a change to summer time', async (t) => {
  const { schedules, tickAt, launched, end } = setUp(t);
  await schedules.put('s', { job: job('a'), cron: '30 2 * * *', timeZone: 'Europe/Paris' });
  await tickAt('03-30T01:29');
  assert.deepEqual(launched, []);
  await Promise.all([tickAt('03-30T01:30'), tickAt('03-30T01:30')]);
  await end('a-1');
  await tickAt('03-30T01:31');
  assert.deepEqual(launched, ['a-1']);
  // That night has no 02:30.
  await tickAt('03-31T02:00');
  assert.deepEqual(launched, ['a-1', 'a-2']);
  assert.equal((await schedules.get('s')).nextAt, '2030-04-01T00:30:00.000Z');
});

it('starts once in the night that has its time twice', async (t) => {
  const { schedules, tickAt, launched, end } = setUp(t);
  await tickAt('10-26T12:00');
  await schedules.put('s', { job: job('a'), cron: '30 2 * * *', timeZone: 'Europe/Paris' });
  for (const time of ['00:30', '00:31', '01:00', '01:30', '01:31', '02:30']) {
    await tickAt(`10-27T${time}`);
    for (const id of launched) await end(id);
  }
  assert.deepEqual(launched, ['a-1']);
});

it('makes up missed ticks once, and never overlaps a running or paused migration', async (t) => {
  const { schedules, tickAt, launched, end } = setUp(t);
  await schedules.put('s', { job: job('a'), cron: '0 * * * *' });
  await tickAt('04-10T08:10');
  await end('a-1');
  await tickAt('04-10T08:11');
  assert.deepEqual(launched, ['a-1']);
  await tickAt('04-10T09:00');
  await tickAt('04-10T10:00');
  await end('a-2', 'paused');
  await tickAt('04-10T11:00');
  assert.deepEqual([launched, (await schedules.get('s')).last?.outcome], [['a-1', 'a-2'], 'skipped']);
  await end('a-2', 'failed');
  await tickAt('04-10T12:00');
  assert.deepEqual(launched, ['a-1', 'a-2', 'a-2']);
});

it('runs "at" once, even when it is put again or the tick is cut short', async (t) => {
  const { schedules, tickAt, launched, end } = setUp(t);
  const request = { job: job('a'), at: '2030-04-01T10:00:00+02:00' };
  await schedules.put('s', request);
  const record = t.mock.method(Schedules.prototype, 'record', () => Promise.reject(new Error('Cut short.')));
  await tickAt('04-01T08:00');
  record.mock.restore();
  await end('a-1');
  await tickAt('04-01T08:01');
  assert.equal((await schedules.put('s', request)).nextAt, undefined);
  await tickAt('04-01T08:02');
  assert.deepEqual(launched, ['a-1']);
});

it('goes on past a bad schedule and a bad migration', async (t) => {
  const isAlive: Launcher['isAlive'] = async ({ name, run }) =>
    name === 'bad' ? assert.fail('No status.') : name !== 'dead' || run.number > 1;
  const { schedules, tickAt, launched, logs, control } = setUp(t, { isAlive });
  await schedules.put('a', { job: { ...job('a'), datasets: [] }, cron: '* * * * *' });
  await schedules.put('b', { job: job('b'), cron: '* * * * *' });
  for (const name of ['bad', 'dead']) await control.start(job(name));
  await tickAt('03-29T12:01');
  assert.deepEqual(launched, ['b-1', 'dead-1']);
  assert.match((await schedules.get('a')).last!.message!, /datasets/);
  assert.equal(logs.find(({ event }) => event === 'timer.failed')?.migration, 'bad-1');
});

it('does not revive a run that has just ended, and keeps the error of one that was failing', async (t) => {
  const { control, end, engine } = setUp(t);
  const [ended, failing] = [await control.start(job('a')), await control.start(job('b'))];
  await end('a-1');
  assert.equal((await control.revive(ended.migration)).launched, false);
  const error = { message: 'It broke.', refused: false };
  await engine.migrations.update(
    'b-1',
    (each) => void Object.assign(each, { error }, { run: { ...each.run, stop: 'fail' } }),
  );
  const { migration } = await control.revive(failing.migration);
  assert.deepEqual([migration.run.stop, migration.error], ['fail', error]);
});

it('reads nothing of finished migrations', async (t) => {
  const { control, end, tickAt, store } = setUp(t);
  for (let n = 0; n < 100; n++) await end((await control.start(job(`j${n}`))).migration.id);
  await tickAt('03-29T12:01');
  const [get, list] = [t.mock.method(store, 'get'), t.mock.method(store, 'list')];
  await tickAt('03-29T12:02');
  assert.equal(get.mock.callCount() + list.mock.callCount(), 3);
  assert.deepEqual(await Promise.all(list.mock.calls.map(({ result }) => result)), [[], []]);
});

it('purges plans after a week, hourly, and gives up on one that never came', async (t) => {
  const { store, tickAt, purges } = setUp(t);
  const plans = new PlanRequests(store);
  const old = await plans.add(job('a'));
  await tickAt('04-04T12:00');
  assert.equal((await plans.status(old)).state, 'failed');
  const recent = await plans.add(job('a'));
  await tickAt('04-05T12:01');
  await tickAt('04-05T12:02');
  await assert.rejects(plans.status(old), /no plan/);
  await plans.status(recent);
  assert.equal(purges.length, 2);
});

it('reads a window off the local clock, over midnight too', () => {
  const openAt = (from: string, to: string) =>
    ['12:59', '13:00', '15:00', '20:59', '21:00'].map((utc) =>
      Number(isOpen({ from, to, timeZone: 'Asia/Tokyo' }, Date.parse(`2030-01-01T${utc}:00Z`))),
    );
  assert.deepEqual(openAt('22:00', '06:00'), [0, 1, 1, 1, 0]);
  assert.deepEqual(openAt('00:00', '06:00'), [0, 0, 1, 1, 0]);
});

it('maps any number of ranges to a bounded number of cells', async (t) => {
  const { store, control } = setUp(t);
  const { migration } = await control.start(job('a'));
  const range = { dataset: { id: 0, throughput: { owner: 'a' } } as never, bounds: '', size: 10 };
  await createPass({ store, partition: 'm:a-1' }, 'copy', Array(3001).fill(range));
  const { cells } = await rangeMapOf(store, { ...migration, pass: 'copy' });
  assert.ok(cells.length <= MOST_CELLS && cells.length > MOST_CELLS / 2);
  assert.equal(
    cells.reduce((sum, cell) => sum + cell.of, 0),
    30_010,
  );
});
