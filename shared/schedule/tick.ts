import type { Engine } from '../engine.js';
import { messageOf, Refusal } from '../errors.js';
import { parseJob } from '../job/parse-job.js';
import type { Log, LogEntry } from '../log.js';
import { Control, type Launcher } from '../migration/control.js';
import { isActive, refOf } from '../migration/migration.js';
import type { OpenRun } from '../migration/migrations.js';
import { mapLimited } from '../util/async.js';
import { notify, NOTICE_LOST_MS, owesNotice } from './notify.js';
import { PlanRequests } from './plan-requests.js';
import { type Firing, type Schedule, Schedules } from './schedules.js';
import { keepWindow } from './window.js';

const KEEP_MS = 7 * 24 * 3_600_000;
const PURGE_EVERY_MS = 3_600_000;
/** A run is listed just before it reaches its migration's head. One that has not by now never will. */
const NEVER_BEGUN_MS = 600_000;
const AT_ONCE = 8;

export interface Tick {
  engine: Engine;
  launcher: Launcher;
  /** Forgets the finished orchestrations that began before this time. */
  purgeHistories: (before: Date) => Promise<unknown>;
  log: Log;
  now: number;
}

async function fire({ engine, launcher }: Tick, schedule: Schedule, dueAt: string): Promise<Firing> {
  const latest = await engine.migrations.latest(schedule.job.name);
  // A tick that was cut short, or another host's, got as far as starting it.
  if (latest && latest.createdAt >= Date.parse(dueAt))
    return { dueAt, outcome: 'started', migration: latest.id };
  if (latest && (isActive(latest.state) || latest.state === 'paused'))
    return {
      dueAt,
      outcome: 'skipped',
      migration: latest.id,
      message: `${latest.id} was still ${latest.state}.`,
    };
  try {
    // Parsed again, for the defaults of fields that are newer than the schedule.
    const { migration, launched } = await new Control(engine.migrations, launcher).start(
      parseJob(schedule.job),
    );
    if (launched) await launcher.launch(migration);
    return { dueAt, outcome: 'started', migration: migration.id };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return { dueAt, outcome: 'refused', message: error.message };
  }
}

async function tend({ engine, launcher, log, now }: Tick, open: OpenRun): Promise<void> {
  const { migrations } = engine;
  const migration = await migrations.get(open.id);
  if (migration?.run.token !== open.token) {
    if (now - open.startedAt > NEVER_BEGUN_MS) await migrations.closeRun(open);
    return;
  }
  const { id, state, run, endedAt = now } = migration;
  if (!isActive(state) && !run.pausedBy) {
    if (!owesNotice(migration)) await migrations.closeRun(open);
    else if (now - endedAt > NOTICE_LOST_MS) await notify(engine, refOf(migration), log, now);
    return;
  }
  const alive = await launcher.isAlive(migration);
  // A terminal keeps its own window.
  if (alive && run.attended) return;
  if (!alive && launcher.canAdopt?.(await migrations.jobOf(migration)) === false) return;
  if (alive || !isActive(state)) {
    const change = await keepWindow(engine, launcher, migration, now);
    if (change) log({ event: `migration.${change}`, migration: id, by: run.pausedBy ?? 'window' });
    return;
  }
  const revived = await new Control(migrations, launcher).revive(migration);
  if (!revived.launched) return;
  await launcher.launch(revived.migration);
  const message = `The orchestration of ${id} had died, and was started again.`;
  log({ event: 'migration.revived', level: 'warning', migration: id, message });
}

async function purge({ engine: { store }, purgeHistories, now }: Tick): Promise<void> {
  const last = await store.get<{ at: number }>('timer', 'purged');
  if (last && now - last.value.at < PURGE_EVERY_MS) return;
  await store.put('timer', [{ key: 'purged', value: { at: now } }]);
  await new PlanRequests(store).purge(now - KEEP_MS);
  await purgeHistories(new Date(now - KEEP_MS));
}

/** All that happens without being asked for. A part that fails is logged, and is tried again by a later tick. */
export async function tick(context: Tick): Promise<void> {
  const { engine, log, now } = context;
  const schedules = new Schedules(engine.store);
  const attempt = (where: Partial<LogEntry>, work: () => Promise<unknown>): Promise<unknown> =>
    work().catch((error: unknown) =>
      log({ ...where, event: 'timer.failed', level: 'error', message: messageOf(error) }),
    );

  await attempt({}, async () =>
    mapLimited(await schedules.due(now), AT_ONCE, (schedule) =>
      attempt({ schedule: schedule.name }, async () => {
        const firing = await fire(context, schedule, schedule.nextAt);
        await schedules.record(schedule.name, firing, now);
        const { outcome, migration, message } = firing;
        const level = outcome === 'started' ? undefined : 'warning';
        log({ event: `schedule.${outcome}`, level, schedule: schedule.name, migration, message });
      }),
    ),
  );
  await attempt({}, async () =>
    mapLimited(await engine.migrations.openRuns(), AT_ONCE, (open) =>
      attempt({ migration: open.id }, () => tend(context, open)),
    ),
  );
  await attempt({}, () => purge(context));
}
