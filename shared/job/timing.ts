import * as z from 'zod';

function clockIn(timeZone: string): Intl.DateTimeFormat {
  return new Intl.DateTimeFormat('en-GB', { timeZone, hour: '2-digit', minute: '2-digit', hourCycle: 'h23' });
}

function isTimeZone(name: string): boolean {
  try {
    clockIn(name);
    return true;
  } catch {
    return false;
  }
}

export const timeZoneSchema = z
  .string()
  .refine(isTimeZone, 'must be a time zone such as Europe/Paris or UTC');

const timeOfDay = z.string().regex(/^([01]\d|2[0-3]):[0-5]\d$/, 'must be a time of day such as 22:00');

export const windowSchema = z
  .strictObject({ from: timeOfDay, to: timeOfDay, timeZone: timeZoneSchema.default('UTC') })
  .refine(({ from, to }) => from !== to, 'from and to must differ; leave the window out to run at any time')
  .describe('The hours in which the migration may run. Outside them it pauses by itself.');

export type Window = z.output<typeof windowSchema>;

/** By the clock on the wall there, `from` included and `to` not. A window may span midnight. */
export function isOpen({ from, to, timeZone }: Window, now: number): boolean {
  const time = clockIn(timeZone).format(now);
  return from < to ? from <= time && time < to : from <= time || time < to;
}
