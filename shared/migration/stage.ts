import type { PassProgress, Report } from './report.js';

/** The total is an estimate, so 100 % is kept for when every range is done. */
export function percentOf({ records, of, ranges, rangesDone }: PassProgress): number {
  return rangesDone === ranges ? 100 : Math.min(99, Math.floor((100 * records) / Math.max(1, of)));
}

/** One word for what a migration is at. */
export function stageOf({ state, phase, stopping, interrupted }: Report): string {
  if (interrupted) return 'interrupted';
  if (stopping) return { pause: 'pausing', cancel: 'cancelling', fail: 'stopping' }[stopping];
  return state === 'running' && phase !== undefined ? phase : state;
}
