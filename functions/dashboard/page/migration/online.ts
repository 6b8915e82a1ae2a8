import type { Report } from '../../../../shared/migration/report.js';

/** The report of a migration that keeps the target in step until its cutover. */
export type OnlineReport = Report & {
  sync?: { lagSeconds?: number; applied: number; message?: string };
  cutoverAt?: string;
};
