import type { Totals } from '../../../shared/copy/ledger.js';
import { isActive } from '../../../shared/migration/migration.js';
import type { Report } from '../../../shared/migration/report.js';
import { stageOf } from '../../../shared/migration/stage.js';
import { formatCount, formatDuration, plural } from '../../../shared/util/format.js';
import type { CommonOptions } from '../options.js';
import { table } from '../terminal.js';
import { closingOf, filterLines } from './plan.js';
import { barsOf, paceOf } from './progress.js';
import { syncLines } from './sync.js';
import { verificationLines } from './verification.js';

function ledgerRow(name: string, { read, written, alreadyPresent, rejected, ru }: Totals): string[] {
  return [name, ...[read, written, alreadyPresent, rejected, ru].map(formatCount)];
}

/** A migration that only verifies, or only applies changes, has copied nothing. */
function ledgerOf({ datasets, totals, operation, sync }: Report): string[] {
  if (datasets.length === 0 || (totals.read === 0 && (operation !== 'migrate' || sync))) return [];
  const rows = datasets.map(({ from, to, totals }) =>
    ledgerRow(from === to ? from : `${from} -> ${to}`, totals),
  );
  if (datasets.length > 1) rows.push(ledgerRow('Total', totals));
  return table(
    ['Dataset', 'Read', 'Written', 'Already present', 'Rejected', 'RU'],
    rows,
    (column) => column > 0,
  );
}

/** A command for this migration, ready to paste. */
export function commandFor(verb: string, { id }: Report, { state, url }: CommonOptions): string {
  const quoted = (text: string): string => (/^[\w./:\\-]+$/.test(text) ? text : `'${text}'`);
  const where =
    url === undefined ? (state === undefined ? '' : ` --state ${quoted(state)}`) : ` --url ${quoted(url)}`;
  return `rangeferry ${verb} ${id}${where}`;
}

function adviceOf(report: Report, options: CommonOptions): string[] {
  const { state, totals, error, interrupted } = report;
  const lines = error ? `Error: ${error.message}`.split('\n') : [];
  if (totals.rejected > 0) {
    lines.push(
      `${plural(totals.rejected, 'record')} rejected. To see why: ${commandFor('rejects', report, options)}`,
    );
  }
  if (state === 'paused' || state === 'failed' || interrupted) {
    lines.push(
      `Progress is saved. To go on, run the same command again, or: ${commandFor('resume', report, options)}`,
    );
  }
  if (state === 'cancelled') lines.push('What was copied stays in the target.');
  return lines;
}

/** Plain text that says how a migration stands, fit to be pasted into a ticket. */
export function summaryOf(report: Report, options: CommonOptions): string[] {
  const { id, state, seconds, endpoints, createdAt, endedAt } = report;
  const running = isActive(state) && !report.interrupted;
  const verified = verificationLines(report, (verb) => commandFor(verb, report, options));
  const synced = running || report.operation !== 'migrate' ? [] : syncLines(report);
  const blocks = [
    [
      `Migration ${id}: ${running ? state : stageOf(report)} after ${formatDuration(seconds)}`,
      ...(endpoints
        ? [`${endpoints.kind}, from ${endpoints.source.join(',')} to ${endpoints.target.join(',')}`]
        : []),
      `Began ${createdAt}${endedAt === undefined ? '' : `, ${state} ${endedAt}`}`,
    ],
    running ? [...barsOf(report, 100, 20), ...paceOf(report)] : [],
    [...ledgerOf(report), ...filterLines(report.datasets)],
    running ? [] : closingOf(report),
    adviceOf(report, options),
    // The verdict comes last, and an online migration's is that of its cutover.
    ...(state === 'completed' && report.cutoverAt === undefined ? [synced, verified] : [verified, synced]),
  ];
  return blocks
    .filter((block) => block.length > 0)
    .flatMap((block, index) => (index === 0 ? block : ['', ...block]));
}
