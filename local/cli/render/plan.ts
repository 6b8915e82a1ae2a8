import type { Report } from '../../../shared/migration/report.js';
import { formatBytes, formatDuration, plural } from '../../../shared/util/format.js';

/** What a run says before it copies. */
export function openingOf({ id, estimate, datasets, findings }: Report): string[] {
  if (!estimate) return [];
  const size = `about ${plural(estimate.records, 'record')} (${formatBytes(estimate.bytes)})`;
  const time = estimate.seconds ? `, in about ${formatDuration(estimate.seconds)}` : '';
  return [
    `${id}: ${plural(datasets.length, 'dataset')}, ${size}${time}.`,
    ...findings.map(({ severity, dataset, message }) => `${severity}: ${dataset ?? 'job'}: ${message}`),
  ];
}

/** What the closing summary says of findings, cost and next steps. */
export function closingOf({ findings }: Report): string[] {
  return findings.map(({ severity, dataset, message }) => `${severity}: ${dataset ?? 'job'}: ${message}`);
}
