import { LIMITED_BY } from '../../../shared/migration/limiters.js';
import type { DatasetReport, PassProgress, Report } from '../../../shared/migration/report.js';
import { percentOf, stageOf } from '../../../shared/migration/stage.js';
import { formatCount, formatDuration } from '../../../shared/util/format.js';
import { clamp } from '../../../shared/util/numbers.js';
import { printable } from '../../../shared/util/printable.js';
import { syncFigures, syncHint } from './sync.js';

function countOf(progress: PassProgress): string {
  const of = progress.rangesDone === progress.ranges ? '' : ` of ~${formatCount(progress.of)}`;
  return `${String(percentOf(progress)).padStart(3)}%  ${formatCount(progress.records)}${of}`;
}

function figuresOf({ progress, indexing }: Report): string[] {
  if (indexing) {
    const builds = indexing.building
      .slice(0, 2)
      .map(
        ({ dataset, index, percent }) => `${dataset} ${index}${percent === undefined ? '' : ` ${percent}%`}`,
      );
    return [`${formatCount(indexing.done)} of ${formatCount(indexing.of)} built`, ...builds];
  }
  if (!progress?.limitedBy) return [];
  const { recordsPerSecond, ruPerSecond, budget, secondsLeft } = progress;
  const ru = `${formatCount(ruPerSecond)}${budget === undefined ? '' : ` of ${formatCount(budget)}`} RU/s`;
  return [
    `${formatCount(recordsPerSecond)} records/s`,
    ...(ruPerSecond > 0 || budget !== undefined ? [ru] : []),
    ...(secondsLeft === undefined ? [] : [`${formatDuration(secondsLeft)} left`]),
  ];
}

function hintOf(report: Report): string[] {
  const { id, state, progress, pausedBy, window } = report;
  if (state === 'syncing') return syncHint(report);
  if (pausedBy === 'window' && window)
    return [`Waiting for its window, ${window.from} to ${window.to} ${window.timeZone}.`];
  if (state === 'paused') return [`Waiting for "rangeferry resume ${id}".`];
  return progress?.limitedBy ? [`Limited by ${LIMITED_BY[progress.limitedBy]}.`] : [];
}

/** The phase, the speed and what holds it back. */
export function paceOf(report: Report): string[] {
  return [[stageOf(report), ...syncFigures(report), ...figuresOf(report)].join(', '), ...hintOf(report)];
}

export function progressLine(report: Report): string {
  const count = report.progress ? [`${countOf(report.progress).trim()} records`] : [];
  return [
    `${report.id}: ${[stageOf(report), ...syncFigures(report), ...count, ...figuresOf(report)].join(', ')}.`,
    ...hintOf(report),
  ].join(' ');
}

/** A bar for each dataset. When there are too many, those under way go first. */
export function barsOf({ datasets }: Report, columns: number, mostRows: number): string[] {
  const rank = ({ progress }: DatasetReport): number => {
    if (!progress || progress.rangesDone === progress.ranges) return 2;
    return progress.records > 0 ? 0 : 1;
  };
  const all = datasets.filter((dataset) => dataset.progress);
  const shown =
    all.length > mostRows ? all.toSorted((a, b) => rank(a) - rank(b)).slice(0, mostRows - 1) : all;
  const nameWidth = Math.min(32, Math.max(0, ...shown.map(({ from }) => printable(from).length)));
  const barWidth = clamp(columns - nameWidth - 38, 5, 40);
  const bars = shown.flatMap(({ from, progress }) => {
    if (!progress) return [];
    const filled = Math.floor((percentOf(progress) * barWidth) / 100);
    const name = printable(from).slice(0, nameWidth).padEnd(nameWidth);
    return `${name}  ${'█'.repeat(filled)}${'░'.repeat(barWidth - filled)} ${countOf(progress)}`;
  });
  return shown.length < all.length
    ? [...bars, `and ${formatCount(all.length - shown.length)} more datasets`]
    : bars;
}
