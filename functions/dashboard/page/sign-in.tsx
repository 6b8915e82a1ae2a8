import type { VNode } from 'preact';
import { api, keepKey } from './api.js';
import { Field, Heading, Problem, submitted } from './controls.js';
import { useTask } from './hooks.js';

async function signIn(key = ''): Promise<void> {
  // No header could carry anything else.
  if (!/^[!-~]+$/.test(key))
    throw new Error('This is not a key: a key has no spaces and no characters beyond ASCII.');
  await api('schedules?limit=1', { key });
  keepKey(key);
}

export function SignIn(): VNode {
  const { busy, error, run } = useTask();
  return (
    <form class="card sign-in" onSubmit={submitted(({ text }) => run(() => signIn(text('key'))))}>
      <Heading text="Sign in" />
      <p class="muted">
        Use a host key of the Function App, or the key that <code>rangeferry serve</code> printed.
      </p>
      <Field
        label="Key"
        name="key"
        type="password"
        required
        hint="It is kept in this tab only, until you close it."
      />
      <Problem text={error} />
      <button class="primary" aria-disabled={busy}>
        Sign in
      </button>
    </form>
  );
}
