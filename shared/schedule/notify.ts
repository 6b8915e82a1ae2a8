import type { Engine } from '../engine.js';
import { messageOf, Refusal } from '../errors.js';
import type { Log } from '../log.js';
import { isFinished, type Migration, type RunRef } from '../migration/migration.js';
import { type Report, reportOf } from '../migration/report.js';
import { neverShow } from '../secrets/redact.js';
import { backoffMs, sleep } from '../util/async.js';
import { formatCount, formatDuration } from '../util/format.js';
import { isConfidential } from '../util/url.js';

const MOST_TRIES = 3;
const TIMEOUT_MS = 10_000;
/** A call that began this long ago and is not settled has died with its process. */
export const NOTICE_LOST_MS = 300_000;

export function owesNotice({ state, limits, run }: Migration): boolean {
  const ended = isFinished(state) || state === 'failed';
  return ended && limits.notify !== undefined && typeof run.notice !== 'string';
}

/** Chat services read markup in `text`, so it holds no dataset name, key or error. */
function noticeOf(report: Report): object {
  const { id, name, state, operation, seconds, totals, verification, proof, error } = report;
  const counts = (figures: Record<string, number>): string =>
    Object.entries(figures)
      .map(([what, count]) => `${formatCount(count)} ${what}`)
      .join(', ');
  const { read, written, alreadyPresent, rejected } = totals;
  const sentences = [
    `rangeferry: ${id}${operation === 'migrate' ? '' : ` (${operation})`} ${state} after ${formatDuration(seconds)}`,
    `Records: ${counts({ read, written, 'already present': alreadyPresent, rejected })}`,
  ];
  if (verification) {
    const { compared, missing, different, extra } = verification;
    sentences.push(`Verification: ${counts({ compared, missing, different, extra })}`);
  }
  if (proof && state === 'completed') sentences.push(`Verdict: ${proof.verdict}`);
  if (error) sentences.push(`"rangeferry status ${id}" says why`);
  return {
    text: `${sentences.join('. ')}.`,
    id,
    name,
    state,
    operation,
    seconds,
    totals,
    // The listed differences name records' keys, and a reason may quote their values.
    verification: verification && { ...verification, differences: undefined },
    verdict: proof?.verdict,
    error,
  };
}

/** Throws a `Refusal` where another try would not help. */
async function post(engine: Engine, secret: string, body: string): Promise<void> {
  const value = await engine.options.secrets.get(secret);
  neverShow(value);
  const url = URL.canParse(value) ? new URL(value) : undefined;
  if (!url || !isConfidential(url) || url.username || url.password)
    throw new Refusal(`The secret "${secret}" must hold an https URL, without a user name.`);
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body,
    redirect: 'manual',
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    // Its error may quote a part of the URL.
    throw new Error(`The address in the secret "${secret}" did not answer.`);
  });
  await response.body?.cancel();
  if (response.ok) return;
  const { status } = response;
  const message = `The address in the secret "${secret}" answered HTTP ${status}.`;
  throw status >= 500 || status === 429 || status === 408 ? new Error(message) : new Refusal(message);
}

/** Calls the job's webhook, if the run has ended the migration. A hook that fails is logged, and changes nothing. */
export async function notify(engine: Engine, ref: RunRef, log: Log, now = Date.now()): Promise<void> {
  const { migrations, store } = engine;
  const seen = await migrations.get(ref.id);
  const secret = seen?.limits.notify;
  if (!seen || secret === undefined) return;
  const claim = { won: false };
  const migration = await migrations.updateRun(ref, (current) => {
    const { notice = 0 } = current.run;
    claim.won = owesNotice(current) && now - Number(notice) > NOTICE_LOST_MS;
    if (!claim.won) return false;
    current.run.notice = now;
    return undefined;
  });
  if (!claim.won || migration.run.token !== ref.token) return;

  const body = JSON.stringify(noticeOf(await reportOf(store, migration)));
  let failure: unknown;
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    if (tries > 0) await sleep(backoffMs(tries, 500, 2000));
    failure = await post(engine, secret, body).catch((error: unknown) => error);
    if (failure === undefined || failure instanceof Refusal) break;
  }
  const notice = failure === undefined ? 'sent' : 'failed';
  const trouble = { level: 'warning', message: `notify: ${messageOf(failure)}` } as const;
  log({ event: `notify.${notice}`, migration: ref.id, ...(notice === 'failed' && trouble) });
  await migrations.updateRun(ref, ({ run }) => {
    run.notice = notice;
  });
}
