import type { Finding } from '../../../shared/plan/finding.js';
import { formatCount } from '../../../shared/util/format.js';

const MOST_PER_CODE = 5;

/** A line each. Where hundreds of datasets have the same trouble, a few stand for the rest. */
export function findingLines(findings: Finding[]): string[] {
  const seen = new Map<string, number>();
  const lines = findings.flatMap(({ severity, accepted, code, dataset, message, sampled }) => {
    const count = (seen.get(code) ?? 0) + 1;
    seen.set(code, count);
    if (count > MOST_PER_CODE) return [];
    const label = `${severity}${accepted ? ' (accepted)' : ''} [${code}]`;
    return `${label} ${dataset === undefined ? '' : `${dataset}: `}${message}${sampled ? ' (From a sample.)' : ''}`;
  });
  const more = [...seen].filter(([, count]) => count > MOST_PER_CODE);
  return [
    ...lines,
    ...more.map(
      ([code, count]) => `${formatCount(count - MOST_PER_CODE)} more of [${code}]; --json lists them all.`,
    ),
  ];
}
