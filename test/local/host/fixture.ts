import { setTimeout as sleep } from 'node:timers/promises';
import { startHost } from '../../../local/host/host.js';

/** The bodies of the fixture app's functions, set by the test that is running. */
export const probe = {};

export const load = () => import('./fixture-app.js');

export async function hostWith(t, bodies, options = {}) {
  Object.assign(probe, bodies);
  const host = await startHost({ load, ...options });
  t.after(() => host.close());
  return host;
}

export async function until(condition) {
  while (!(await condition())) await sleep(5);
}

export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

export const timerIn = (df, ms) => df.createTimer(new Date(df.currentUtcDateTime.getTime() + ms));

export const DAY = 86_400_000;
