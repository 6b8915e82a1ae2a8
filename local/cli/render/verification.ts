import type { Report } from '../../../shared/migration/report.js';

/** The last lines of a summary: what is known about the copy being right. */
export function verificationLines(report: Report, commandFor: (verb: string) => string): string[] {
  return report.state === 'completed' ? [`The copy has not been verified: ${commandFor('verify')}`] : [];
}
