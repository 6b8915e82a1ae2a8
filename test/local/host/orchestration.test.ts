import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { DAY, gate, hostWith, timerIn, until } from './fixture.js';

test('payloads travel as JSON, and logs name their function', async (t) => {
  const logs = [];
  const inputs = [{ at: new Date(0), gone: undefined }, 'text', '12', 0, 1.5, false, undefined];
  function* main(df) {
    return [df.getInput(), yield df.Task.all(inputs.map((input) => df.callActivity('echo', input)))];
  }
  const host = await hostWith(t, { main }, { log: (entry) => logs.push(entry) });
  const at = '1970-01-01T00:00:00.000Z';
  assert.deepEqual(await host.run('main', 'a', { at: new Date(0) }), [
    { at },
    [{ at }, 'text', '12', 0, 1.5, false, null],
  ]);
  assert.deepEqual(logs[0], { level: 'warning', functionName: 'echo', message: `echoing {"at":"${at}"}` });
  assert.deepEqual(await host.invokeActivity('echo', { at: new Date(0) }), { at });
  await assert.rejects(host.invokeActivity('main', {}), /no activityTrigger function named 'main'/);
});

test('5,000 activities over 20 lanes run once each, with small histories', async (t) => {
  const seen = [];
  let longest = 0;
  const bodies = {
    activity: ({ n }) => seen.push(n),
    *main(df) {
      const lanes = Array.from({ length: 20 }, (_, lane) => ({ next: lane * 250, end: lane * 250 + 250 }));
      return yield df.Task.all(lanes.map((lane, i) => df.callSubOrchestrator('child', lane, `lane-${i}`)));
    },
    *child(df) {
      const { next, end } = df.getInput();
      if (next === end) return end;
      for (let n = next; n < next + 50; n++) yield df.callActivity('probe', { n });
      df.continueAsNew({ next: next + 50, end });
    },
  };
  const host = await hostWith(t, bodies, {
    onEpisode: ({ history }) => (longest = Math.max(longest, history.length)),
  });
  assert.deepEqual(
    await host.run('main', 'a', {}),
    Array.from({ length: 20 }, (_, i) => i * 250 + 250),
  );
  assert.equal(seen.length, 5000);
  assert.equal(new Set(seen).size, 5000);
  assert.equal(longest, 204);
});

test("an activity's error arrives as text only, and fails the parents that do not catch it", async (t) => {
  let caught;
  const host = await hostWith(t, {
    activity() {
      throw Object.assign(new RangeError('too far'), { code: 7 });
    },
    *main(df) {
      yield df.callSubOrchestrator('child');
    },
    *child(df) {
      try {
        yield df.callActivity('probe');
      } catch (error) {
        throw (caught = error);
      }
    },
  });
  await assert.rejects(
    host.run('main', 'a', {}),
    /'main' failed: .*'child' failed: Activity function 'probe' failed: too far/,
  );
  assert.deepEqual([caught.constructor, caught.code], [Error, undefined]);
});

test('retries back off, keep results apart in a fan-out, and give up after the last attempt', async (t) => {
  const attempts = {};
  let history;
  const bodies = {
    async activity({ id, failures }) {
      await sleep(id === 'a' ? 10 : 0);
      attempts[id] = (attempts[id] ?? 0) + 1;
      if (attempts[id] <= failures) throw new Error(`attempt ${attempts[id]}`);
      return id;
    },
    *main(df, { RetryOptions }) {
      const retry = Object.assign(new RetryOptions(2, 4), {
        backoffCoefficient: 3,
        maxRetryIntervalInMilliseconds: 10,
      });
      const calls = df.getInput().map((input) => df.callActivityWithRetry('probe', retry, input));
      return yield df.Task.all(calls);
    },
  };
  const host = await hostWith(t, bodies, { onEpisode: (episode) => (history = episode.history) });
  const flaky = [
    { id: 'a', failures: 2 },
    { id: 'b', failures: 3 },
    { id: 'c', failures: 0 },
  ];
  assert.deepEqual(await host.run('main', 'a', flaky), ['a', 'b', 'c']);
  await assert.rejects(host.run('main', 'b', [{ id: 'd', failures: 9 }]), /attempt 4/);
  assert.deepEqual(attempts, { a: 3, b: 4, c: 1, d: 4 });
  const timers = history.filter((event) => event.EventType === 10);
  assert.deepEqual(
    timers.map((event) => Date.parse(event.FireAt) - Date.parse(event.Timestamp)),
    [2, 6, 10, 0],
  );
});

test('after a failure in Task.all, nothing later starts until every sibling has ended', async (t) => {
  const order = [];
  const host = await hostWith(t, {
    async activity({ step }) {
      if (step === 'fail') throw new Error('no');
      if (step === 'slow') await sleep(50);
      order.push(step);
    },
    *main(df) {
      try {
        yield df.Task.all(['fail', 'slow'].map((step) => df.callActivity('probe', { step })));
      } catch {
        yield df.callActivity('probe', { step: 'finish' });
      }
    },
  });
  await host.run('main', 'a', {});
  assert.deepEqual(order, ['slow', 'finish']);
});

test('a sliding Task.any window runs activities again and mixes up results, as on Azure', async (t) => {
  const executions = [];
  const host = await hostWith(t, {
    async activity({ n }) {
      await sleep(executions.push(n) % 5);
      return n;
    },
    *main(df) {
      const window = new Map();
      let wrong = 0;
      for (let n = 0; n < 30; n++) {
        window.set(df.callActivity('probe', { n }), n);
        if (window.size < 5) continue;
        const winner = yield df.Task.any([...window.keys()]);
        if (winner.result !== window.get(winner)) wrong++;
        window.delete(winner);
      }
      return wrong;
    },
  });
  assert.ok((await host.run('main', 'a', {})) > 0);
  assert.ok(executions.length > 60);
});

test('timers wait, until skipTimers wakes present and later ones', async (t) => {
  let episodes = 0;
  function* main(df) {
    const start = df.currentUtcDateTime;
    for (const ms of df.getInput()) yield timerIn(df, ms);
    return df.currentUtcDateTime - start;
  }
  const host = await hostWith(t, { main }, { onEpisode: () => episodes++ });
  const before = Date.now();
  await host.run('main', 'short', [40]);
  assert.ok(Date.now() - before >= 40);

  const long = host.run('main', 'long', [40 * DAY, DAY]);
  await until(() => episodes >= 3);
  await sleep(30);
  assert.equal(episodes, 3);
  host.skipTimers();
  assert.equal(await long, 41 * DAY);
});

test('a timer that lost a race holds the orchestration unless it is cancelled', async (t) => {
  const host = await hostWith(t, {
    *main(df) {
      const timer = timerIn(df, DAY);
      yield df.Task.any([timer, df.callActivity('echo', {})]);
      if (df.getInput().cancel) timer.cancel();
      return 'done';
    },
  });
  const held = host.run('main', 'held', { cancel: false });
  assert.equal(await host.run('main', 'free', { cancel: true }), 'done');
  assert.equal(await Promise.race([held, sleep(30, 'held')]), 'held');
  host.skipTimers();
  assert.equal(await held, 'done');
});

test("continueAsNew drops the results of the last generation's tasks", async (t) => {
  const late = gate();
  const host = await hostWith(t, {
    async activity({ step }) {
      if (step === 'stale') return late.opened;
      late.open('stale');
      return sleep(20, 'fresh');
    },
    *main(df) {
      if (df.getInput().again) return yield df.callActivity('probe', { step: 'fresh' });
      yield df.Task.any([df.callActivity('probe', { step: 'stale' }), df.callActivity('echo', {})]);
      df.continueAsNew({ again: true });
    },
  });
  assert.equal(await host.run('main', 'a', {}), 'fresh');
});

test('a running id is refused and a finished one is replaced', async (t) => {
  const host = await hostWith(t, {
    *main(df) {
      return yield df.callActivity('echo', df.getInput());
    },
  });
  const first = host.run('main', 'a', 1);
  await assert.rejects(host.run('main', 'a', 2), /'a' is already running/);
  assert.equal(await first, 1);
  assert.equal(await host.run('main', 'a', 3), 3);
  await assert.rejects(host.run('main', 'a/b', 1), /instance id/);
  await assert.rejects(host.run('absent', 'b', 1), /named 'absent'/);
});

test('what would hang or fail on Azure fails here with a reason', async (t) => {
  const cases = [
    [
      /without a message/,
      () => {
        throw 'text';
      },
    ],
    [/external events/, (df) => df.waitForExternalEvent('go')],
    [/invalid date/, (df) => df.createTimer(new Date(NaN))],
    [/custom status/, (df) => (df.setCustomStatus('x'.repeat(9000)), df.callActivity('echo'))],
    [/named 'absent'/, (df) => df.callActivity('absent')],
    [/named 'absent'/, (df) => df.callSubOrchestrator('absent')],
    [/already running/, (df) => df.callSubOrchestrator('child', {}, df.instanceId)],
    [
      /retryTimeout/,
      (df, { RetryOptions }) =>
        df.callActivityWithRetry(
          'echo',
          Object.assign(new RetryOptions(1, 2), { retryTimeoutInMilliseconds: 1 }),
        ),
    ],
  ];
  const host = await hostWith(t, {
    *main(df, sdk) {
      yield cases[df.getInput().index][1](df, sdk);
    },
  });
  for (const [index, [reason]] of cases.entries())
    await assert.rejects(host.run('main', 'a', { index }), reason);
});

test('runActivity can deliver an activity twice', async (t) => {
  let calls = 0;
  function* main(df) {
    return yield df.callActivity('probe', { n: 1 });
  }
  const runActivity = async (name, input, runHere) => [name, input, await runHere(), await runHere()];
  const host = await hostWith(t, { main, activity: () => ++calls }, { runActivity });
  assert.deepEqual(await host.run('main', 'a', {}), ['probe', { n: 1 }, 1, 2]);
});

test('close waits for running activities and starts no more', async (t) => {
  const order = [];
  const release = gate();
  const host = await hostWith(t, {
    async activity() {
      order.push('started');
      await release.opened;
      order.push('ended');
    },
    *main(df) {
      for (;;) yield df.callActivity('probe');
    },
  });
  const run = assert.rejects(host.run('main', 'a', {}), /host was closed/).then(() => order.push('rejected'));
  await until(() => order.length > 0);
  setTimeout(release.open, 30);
  await host.close();
  assert.deepEqual(order.slice(0, 2), ['started', 'ended']);
  await run;
  await sleep(20);
  assert.deepEqual(order, ['started', 'ended', 'rejected']);
  await assert.rejects(host.run('main', 'b', {}), /closed/);
});

test('a process ends by itself after close, with timers pending and servers used', async () => {
  const script = `
    import { DAY, hostWith, timerIn, until } from '${new URL('./fixture.js', import.meta.url)}';
    let episodes = 0;
    const host = await hostWith({ after() {} }, {
      *main(df) { yield timerIn(df, DAY); },
      http: async (request, client) => ({ body: await client.startNew('main', { instanceId: 'a' }) }),
      tick() {},
    }, { onEpisode: () => episodes++ });
    const { url } = await host.listen({ port: 0, apiKey: 'key' });
    const response = await fetch(url + '/api/guarded', { method: 'POST', headers: { 'x-functions-key': 'key' } });
    console.log(await response.text());
    await until(() => episodes > 0);
    await host.close();`;
  const args = ['--import', 'tsx', '--input-type=module', '--eval', script];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 120_000 });
  assert.equal(stdout, 'a\n');
});
