import assert from 'node:assert/strict';
import { test, type TestContext } from 'node:test';
import { Engine } from '../../../shared/engine.js';
import type { Session } from '../../../shared/migration/session.js';
import { EnvironmentSecrets } from '../../../shared/secrets/environment-secrets.js';
import { openSqliteStore } from '../../../shared/store/sqlite-store.js';
import { tempFolder } from '../../support/cli.js';

/** Runs activities of one run, on a clock that the test moves. Each gives the session that it ran in. */
function activities(t: TestContext) {
  const store = openSqliteStore(tempFolder());
  const entraToken = () => assert.fail('No token is needed');
  const engine = new Engine({ store, secrets: new EnvironmentSecrets({}), entraToken });
  t.after(() => engine.close().then(() => store.close()));
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const ref = { id: 'test-1', token: 'token', operation: 'migrate' } as const;
  return (work?: (session: Session) => Promise<void>) =>
    engine.inSession(
      ref,
      () => {},
      async (session) => (await work?.(session), session),
    );
}

test('a session lasts while activities come, and ends after a minute without one', async (t) => {
  const activity = activities(t);
  const first = await activity();
  t.mock.timers.tick(59_000);
  assert.ok((await activity()) === first);
  t.mock.timers.tick(60_000);
  assert.ok((await activity()) !== first);
});

test('a session that an activity has closed does not evict its successor', async (t) => {
  const activity = activities(t);
  const closed = await activity((session) => session.close());
  t.mock.timers.tick(5000);
  const successor = await activity();
  assert.ok(successor !== closed);
  let last = successor;
  let evictions = 0;
  for (let seconds = 0; seconds < 600; seconds += 5) {
    t.mock.timers.tick(5000);
    const session = await activity();
    if (session !== last) evictions++;
    last = session;
  }
  assert.equal(evictions, 0);
});
