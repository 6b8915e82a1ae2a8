import type { Report } from '../../shared/migration/report.js';

export const EXIT = { clean: 0, failed: 1, refused: 2, flawed: 3 } as const;

export function exitCodeOf(report: Report): number {
  if (report.error?.refused) return EXIT.refused;
  if (report.state !== 'completed') return EXIT.failed;
  return report.totals.rejected > 0 ? EXIT.flawed : EXIT.clean;
}
