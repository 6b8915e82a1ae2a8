import { z } from 'zod';

const timeOfDay = z.string().regex(/^([01]\d|2[0-3]):[0-5]\d$/, 'must be a time of day such as 22:00');

export const windowSchema = z
  .strictObject({ from: timeOfDay, to: timeOfDay, timeZone: z.string().default('UTC') })
  .describe('The hours in which the migration may run. Outside them it pauses by itself.');

export type Window = z.output<typeof windowSchema>;
