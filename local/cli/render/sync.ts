import type { Report } from '../../../shared/migration/report.js';
import { failedOf, textOf } from '../../../shared/proof/check.js';
import { formatCount, formatDuration, plural } from '../../../shared/util/format.js';

/** For a progress line, while changes are being applied. */
export function syncFigures({ state, sync }: Report): string[] {
  if (state !== 'syncing' || !sync) return [];
  return [
    ...(sync.lagSeconds === undefined ? [] : [`lag ${formatDuration(sync.lagSeconds)}`]),
    `${plural(sync.applied, 'change')} applied`,
    ...(sync.parked > 0 ? [`${formatCount(sync.parked)} refused by the target`] : []),
  ];
}

/** What a migration that is syncing waits for. */
export function syncHint(report: Report): string[] {
  if (report.state !== 'syncing') return [];
  const missed = report.findings.flatMap(({ code, dataset = '' }) => (code === 'new-dataset' ? dataset : []));
  const warning = `NOT being copied, as new in the source: ${missed.join(', ')}.`;
  return [...(missed.length > 0 ? [warning] : []), ...waitingFor(report)];
}

function waitingFor({ id, phase, sync }: Report): string[] {
  if (sync?.message !== undefined) return [sync.message];
  return phase === 'sync'
    ? [`To finish, stop the writes and run "rangeferry cutover ${id}".`]
    : [`Beside the sync: ${phase ?? ''}. A cutover would have to wait for that.`];
}

/** The last lines of the summary of a migration that is not running. */
export function syncLines({ state, sync }: Report): string[] {
  if (!sync) return [];
  const { applied, written, deleted, ru, syncedTo, cutover, message } = sync;
  const counts = `Sync: ${plural(applied, 'change')} applied (${formatCount(written)} written, ${formatCount(deleted)} deleted, ${formatCount(ru)} RU).`;
  if (state === 'completed' || cutover === 'safe' || cutover === 'flawed') return [counts, message ?? ''];
  const reasons = failedOf(sync.proof?.checks ?? [])
    .map(textOf)
    .join(' ');
  const refusal = cutover === 'refused' ? [`The cutover was refused. ${reasons}`.trimEnd()] : [];
  return [
    counts,
    ...refusal,
    `Do not switch: changes since ${syncedTo} may not be in the target, and nothing is syncing.`,
  ];
}
