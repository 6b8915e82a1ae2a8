/** In the order in which they are shown. */
export const CHECKS = [
  'scope',
  'source',
  'target',
  'records',
  'count',
  'schema',
  'lifetimes',
  'quiet',
] as const;
export type CheckName = (typeof CHECKS)[number];

export const RESULTS = ['passed', 'failed', 'skipped'] as const;
export type CheckResult = (typeof RESULTS)[number];

/** One thing that was shown, disproved, or left open. */
export interface Check {
  check: CheckName;
  /** The source's name; absent when it concerns the whole job. */
  dataset?: string;
  result: CheckResult;
  detail: string;
}

/** Every entry of a proof is made here. */
export function checkOf(check: CheckName, result: CheckResult, detail: string, dataset?: string): Check {
  return { check, dataset, result, detail };
}

export function failedOf(checks: readonly Check[]): Check[] {
  return checks.filter(({ result }) => result === 'failed');
}

export function textOf({ dataset, detail }: Check): string {
  return dataset === undefined ? detail : `${dataset}: ${detail}`;
}
