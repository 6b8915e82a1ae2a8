import { Cron } from 'croner';
import * as z from 'zod';
import { Refusal } from '../errors.js';
import { jobSchema } from '../job/schema.js';
import { timeZoneSchema } from '../job/timing.js';
import type { Paged, PageRequest } from '../operations.js';
import type { Store } from '../store/store.js';
import { scan, update } from '../store/update.js';

const SCHEDULES = 'schedules';
/** An `at` that is older is taken for a slip, rather than started at once. */
const LATEST_START_MS = 24 * 3_600_000;
/** Keeps out what the library would read as a date, or as "the time at which this was parsed". */
const CRON_TEXT = /^(@\w+|[\w*,/#-]+( +[\w*,/#-]+){4,5})$/;

function nextTick(cron: string, timezone: string, after: number): string | undefined {
  return new Cron(cron, { timezone }).nextRun(new Date(after))?.toISOString();
}

function isCron(text: string): boolean {
  try {
    return CRON_TEXT.test(text) && nextTick(text, 'UTC', Date.now()) !== undefined;
  } catch {
    return false;
  }
}

export const scheduleSchema = z
  .strictObject({
    job: jobSchema,
    cron: z
      .string()
      .max(200)
      .refine(
        isCron,
        'must be a cron expression that comes due, such as "0 2 * * *" (minute hour day month weekday)',
      )
      .optional()
      .describe('When to start: minute hour day month weekday. Give this or at.'),
    timeZone: timeZoneSchema.optional().describe('The time zone of cron. Default: UTC.'),
    at: z.iso
      .datetime({ offset: true, error: 'must be a time with its offset, such as 2030-01-31T22:00:00Z' })
      .optional()
      .describe('Starts once, at this time.'),
  })
  .refine(({ cron, at }) => (cron === undefined) !== (at === undefined), {
    path: ['cron'],
    error: 'give either cron or at',
  })
  .refine(({ at, timeZone }) => at === undefined || timeZone === undefined, {
    path: ['timeZone'],
    error: 'goes with cron only; at carries its own offset',
  });

export type ScheduleRequest = z.output<typeof scheduleSchema>;

/** What became of a time that was due. */
export interface Firing {
  dueAt: string;
  outcome: 'started' | 'skipped' | 'refused';
  migration?: string;
  message?: string;
}

export interface Schedule extends ScheduleRequest {
  name: string;
  /** Absent once there is no further time. */
  nextAt?: string;
  last?: Firing;
}

function firstTime({ cron, timeZone = 'UTC', at = '' }: ScheduleRequest, now: number): string | undefined {
  if (cron !== undefined) return nextTick(cron, timeZone, now);
  if (Date.parse(at) < now - LATEST_START_MS)
    throw new Refusal('at: is more than a day in the past. Give a later time, or start the job now.');
  return new Date(Math.max(now, Date.parse(at))).toISOString();
}

function notFound(name: string): Refusal {
  return new Refusal(`There is no schedule named "${name}". GET /api/schedules lists them.`, 'not-found');
}

/** The stored schedules. */
export class Schedules {
  constructor(private readonly store: Store) {}

  /** Putting the same times again neither loses a start that is due nor repeats one. */
  async put(name: string, request: ScheduleRequest, now = Date.now()): Promise<Schedule> {
    const timesOf = ({ cron, timeZone, at }: ScheduleRequest): string => [cron, timeZone, at].join();
    for (;;) {
      const stored =
        (await update<Schedule>(this.store, SCHEDULES, name, (before) => {
          const nextAt = timesOf(before) === timesOf(request) ? before.nextAt : firstTime(request, now);
          return { name, ...request, nextAt, last: before.last };
        })) ??
        (await this.store.create(SCHEDULES, name, { name, ...request, nextAt: firstTime(request, now) }));
      if (stored) return stored.value;
    }
  }

  async get(name: string): Promise<Schedule> {
    const entry = await this.store.get<Schedule>(SCHEDULES, name);
    if (!entry) throw notFound(name);
    return entry.value;
  }

  async list({ after, limit }: PageRequest): Promise<Paged<Schedule>> {
    const entries = await this.store.list<Schedule>(SCHEDULES, { after, limit: limit + 1 });
    const items = entries.slice(0, limit).map((entry) => entry.value);
    return { items, next: entries.length > limit ? items.at(-1)?.name : undefined };
  }

  async delete(name: string): Promise<void> {
    await this.get(name);
    await this.store.delete(SCHEDULES, [name]);
  }

  async due(now: number): Promise<(Schedule & { nextAt: string })[]> {
    const due = [];
    for await (const { value } of scan<Schedule>(this.store, SCHEDULES)) {
      const { nextAt } = value;
      if (nextAt !== undefined && Date.parse(nextAt) <= now) due.push({ ...value, nextAt });
    }
    return due;
  }

  /** The next time is counted from now, so that any number of missed ones are made up by one. */
  async record(name: string, last: Firing, now: number): Promise<void> {
    await update<Schedule>(this.store, SCHEDULES, name, (schedule) => {
      const { cron, timeZone = 'UTC', nextAt } = schedule;
      if (nextAt !== last.dueAt) return undefined;
      return { ...schedule, last, nextAt: cron === undefined ? undefined : nextTick(cron, timeZone, now) };
    });
  }
}
