import type { Report } from '../../shared/migration/report.js';

export const EXIT = { clean: 0, failed: 1, refused: 2, flawed: 3 } as const;

export function exitCodeOf({ error, state, totals, verification, sync }: Report): number {
  if (error?.refused) return EXIT.refused;
  if (state !== 'completed' || verification?.complete === false) return EXIT.failed;
  if (sync?.cutover === 'flawed') return EXIT.flawed;
  const parked = !verification && (sync?.parked ?? 0) > 0;
  return totals.rejected > 0 || parked || verification?.clean === false ? EXIT.flawed : EXIT.clean;
}
