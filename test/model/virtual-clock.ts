import { Random } from '../support/random.js';

interface Timer {
  run: (() => void) | undefined;
  unref(): Timer;
}

/** Runs `work` with the global clocks and `setTimeout` replaced by ones that jump from timer to timer, and seeded jitter. */
export async function onVirtualClock<T>(work: () => Promise<T>): Promise<T> {
  const real = { setTimeout, clearTimeout, dateNow: Date.now, random: Math.random };
  const byMillisecond = new Map<number, Timer[]>();
  let now = 0;
  Object.assign(globalThis, {
    setTimeout(run: () => void, ms = 0) {
      const timer: Timer = { run, unref: () => timer };
      const at = now + Math.max(1, Math.ceil(ms));
      if (!byMillisecond.get(at)?.push(timer)) byMillisecond.set(at, [timer]);
      return timer;
    },
    clearTimeout(timer?: Timer) {
      if (timer) timer.run = undefined;
    },
  });
  Date.now = () => 1_800_000_000_000 + now;
  performance.now = () => now;
  const random = new Random(1);
  Math.random = () => random.below(2 ** 30) / 2 ** 30;
  try {
    let settled = false;
    const result = work().finally(() => (settled = true));
    result.catch(() => undefined);
    for (;;) {
      await new Promise(setImmediate);
      if (settled) return await result;
      if (byMillisecond.size === 0) throw new Error('The work waits for something that will never happen.');
      while (!byMillisecond.has(++now));
      const due = byMillisecond.get(now)!;
      byMillisecond.delete(now);
      for (const timer of due) timer.run?.();
    }
  } finally {
    Object.assign(globalThis, { setTimeout: real.setTimeout, clearTimeout: real.clearTimeout });
    Date.now = real.dateNow;
    Math.random = real.random;
    Reflect.deleteProperty(performance, 'now');
  }
}
