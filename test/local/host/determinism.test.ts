import assert from 'node:assert/strict';
import { test } from 'node:test';
import { NonDeterminismError, replayHistory } from '../../../local/host/host.js';
import { hostWith, load, probe, timerIn } from './fixture.js';

// `replays` counts the orchestrator's runs, as a clock or a random number would differ between them.
const drifts = {
  name: [
    /was activity 'echo', and is now activity 'probe'/,
    (df, replays) => df.callActivity(replays ? 'probe' : 'echo'),
  ],
  kind: [/and is now a timer/, (df, replays) => (replays ? timerIn(df, 1) : df.callActivity('echo'))],
  input: [/another input/, (df) => df.callActivity('echo', { n: Math.random() })],
  'fire time': [/another fire time/, (df) => df.createTimer(new Date(Date.now() + 5))],
  'child id': [
    /another instance id/,
    (df, replays) => df.callSubOrchestrator('child', {}, `child-${replays}`),
  ],
  count: [
    /task 1 .* no longer asked for/,
    (df, replays) => df.Task.all((replays ? [1] : [1, 2]).map((n) => df.callActivity('echo', { n }))),
  ],
};

for (const [what, [reason, task]] of Object.entries(drifts)) {
  test(`an orchestrator fails when a task's ${what} changes between replays`, async (t) => {
    let replays = 0;
    const host = await hostWith(t, {
      *main(df) {
        yield task(df, replays++);
      },
      *child(df) {
        yield df.callActivity('echo');
      },
    });
    await assert.rejects(host.run('main', 'a', {}), reason);
  });
}

test('saved histories replay against the same code, and not against changed code', async (t) => {
  const steps = (...names) =>
    function* (df) {
      for (const name of names)
        yield name === 'timer' ? timerIn(df, 1) : df.callActivity(name, df.getInput());
    };
  const episodes = [];
  let calls = 0;
  const host = await hostWith(
    t,
    { main: steps('probe', 'timer', 'echo'), activity: () => calls++ },
    { onEpisode: (episode) => episodes.push(episode) },
  );
  await host.run('main', 'a', { n: 1 });
  const saved = JSON.parse(JSON.stringify(episodes));
  assert.equal(saved.length, 4);
  for (const episode of saved) await replayHistory(load, episode);
  assert.equal(calls, 1);

  const changes = [
    steps('echo', 'timer', 'probe'),
    steps('probe', 'timer'),
    steps('probe', 'timer', 'echo', 'echo'),
    function* (df) {
      yield* steps('probe', 'timer', 'echo')(df);
      df.continueAsNew({});
    },
  ];
  for (probe.main of changes) await assert.rejects(replayHistory(load, saved.at(-1)), NonDeterminismError);
});
