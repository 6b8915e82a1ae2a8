import { Fault } from '../database/fault.js';
import { messageOf, Refusal } from '../errors.js';
import type { LogEntry } from '../log.js';
import { redact } from '../secrets/redact.js';
import { backoffMs } from '../util/async.js';
import { formatDuration } from '../util/format.js';
import { again, type Memo, type Outcome, STOP } from './outcome.js';
import type { Session } from './session.js';

/** The first reason stands, and a pause or cancel that was asked for is not turned into a failure. */
export async function failRun(session: Session, message: string, refused = false): Promise<Outcome> {
  await session.engine.migrations.updateRun(session.ref, (migration) => {
    if (migration.run.stop !== undefined) return false;
    migration.run.stop = 'fail';
    migration.error = { message: redact(message), refused };
    return undefined;
  });
  await session.crew.renew();
  return STOP;
}

export interface Setback {
  error: unknown;
  memo: Memo;
  /** When the work last moved on, or else when this try began. */
  since: number;
  /** No record has been written yet, so that a refusal is one "before any write". */
  early?: boolean;
  where?: Pick<LogEntry, 'dataset' | 'range'>;
}

/** Decides what follows an activity's error: a durable timer and another try, or the end of the run. */
export async function afterSetback(session: Session, setback: Setback): Promise<Outcome> {
  const { error, memo, early = false, where } = setback;
  const message = messageOf(error);
  const throttled = error instanceof Fault && error.kind === 'throttled';
  const named = where?.dataset === undefined ? message : `${where.dataset}: ${message}`;
  if (error instanceof Refusal) return failRun(session, message, early);
  if (error instanceof Fault && error.kind === 'fatal') return failRun(session, named, early);

  session.log({ event: throttled ? 'range.throttled' : 'range.failed', level: 'warning', ...where, message });
  const { stalledSince = setback.since, stalls = 0 } = memo;
  const { giveUpAfterSeconds } = (await session.crew.head()).limits;
  const leftMs = stalledSince + giveUpAfterSeconds * 1000 - Date.now();
  if (leftMs <= 0) {
    const waited = `No progress for ${formatDuration(giveUpAfterSeconds)} (giveUpAfterSeconds).`;
    return failRun(session, `${waited} ${named}`);
  }
  if (error instanceof Fault && !throttled && (error.kind === 'sign-in' || stalls > 0))
    await session.reconnect();
  const asked = error instanceof Fault ? (error.retryAfterMs ?? 0) : 0;
  const waitMs = Math.ceil(Math.min(leftMs, Math.max(asked, backoffMs(stalls, 1000, 15_000))));
  return again(waitMs, { ...memo, stalledSince, stalls: stalls + 1 });
}
