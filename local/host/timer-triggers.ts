import { Cron } from 'croner';
import { messageOf } from './core.js';
import type { AppFunction } from './core.js';

/**
 * Fires timer triggers on their NCRONTAB schedules, in UTC, until the returned function is called.
 * A tick that comes while the one before it still runs is left out.
 */
export function scheduleTimerTriggers(
  functions: AppFunction[],
  fire: (name: string) => Promise<void>,
): () => void {
  // All are parsed before any starts, so that a bad schedule leaves nothing running.
  const jobs = functions.map((fn) => ({ fn, cron: parseSchedule(fn) }));
  for (const { fn, cron } of jobs) {
    cron.schedule(() => fire(fn.name));
    if (fn.trigger.runOnStartup) void cron.trigger();
  }
  return () => jobs.forEach(({ cron }) => cron.stop());
}

function parseSchedule({ name, trigger: { schedule = '' } }: AppFunction): Cron {
  const pattern = schedule.replace(/^%(.+)%$/, (whole, setting: string) => process.env[setting] ?? whole);
  try {
    // legacyMode off: NCRONTAB wants both the day of the month and the weekday to match.
    return new Cron(pattern, { timezone: 'UTC', legacyMode: false, protect: true, catch: true });
  } catch (cause) {
    throw new Error(`The schedule '${pattern}' of '${name}' is not NCRONTAB: ${messageOf(cause)}`, { cause });
  }
}
