// The one place that makes a verdict, and the exit code that follows from it. It does no I/O.
import type { Report } from '../migration/report.js';
import { type Check, type CheckName, checkOf, CHECKS, failedOf } from './check.js';

export const VERDICTS = ['identical', 'qualified', 'different', 'unproved'] as const;
export type Verdict = (typeof VERDICTS)[number];

export const EXIT = { clean: 0, failed: 1, refused: 2, flawed: 3 } as const;

/** What every proof must speak of. */
const ALWAYS_DUE: CheckName[] = ['scope', 'source', 'target', 'records', 'count', 'schema'];

/** What was shown, of which servers, at what time. */
export interface Proof {
  verdict: Verdict;
  at: string;
  source: string;
  target: string;
  checks: Check[];
}

export interface Evidence extends Omit<Proof, 'verdict'> {
  /** Both sides were compared, and that has come to its end. */
  compared: boolean;
  /** Checks that are due besides those of every proof. */
  alsoDue: CheckName[];
  /** Why a check that is due was not run. */
  notRun: string;
}

function verdictOf(checks: readonly Check[], compared: boolean): Verdict {
  if (failedOf(checks).length > 0) return 'different';
  if (!compared) return 'unproved';
  return checks.every(({ result }) => result === 'passed') ? 'identical' : 'qualified';
}

/** What agrees with a part of the source, or with an old state of it, is not shown to agree with the source. */
function underDoubt(checks: Check[]): Check[] {
  const doubted = checks.some(
    ({ check, dataset, result }) => check === 'source' && dataset === undefined && result !== 'passed',
  );
  return checks.map((each) =>
    doubted && each.result === 'passed' && each.check !== 'target'
      ? checkOf(
          each.check,
          'skipped',
          `${each.detail} That holds only for what was read of the source.`,
          each.dataset,
        )
      : each,
  );
}

/** A check that nobody ran is skipped, never passed. */
export function proofOf({ at, source, target, checks: made, compared, alsoDue, notRun }: Evidence): Proof {
  const run = underDoubt(made);
  const checks = CHECKS.flatMap((name) => {
    const own = run.filter(({ check }) => check === name);
    const due = ALWAYS_DUE.includes(name) || alsoDue.includes(name);
    return own.length === 0 && due ? [checkOf(name, 'skipped', notRun)] : own;
  });
  return { verdict: verdictOf(checks, compared), at, source, target, checks };
}

/** An app of an earlier release sends no proof, and its own fields then have to do. */
function isFlawed({ proof, totals, verification, sync }: Report): boolean {
  if (proof) return proof.verdict === 'different';
  const parked = !verification && (sync?.parked ?? 0) > 0;
  return totals.rejected > 0 || parked || verification?.clean === false || sync?.cutover === 'flawed';
}

export function exitCodeOf(report: Report): number {
  const { error, state, verification, rehearsal } = report;
  if (!rehearsal) {
    if (error?.refused) return EXIT.refused;
    if (state !== 'completed' || verification?.complete === false) return EXIT.failed;
  }
  return isFlawed(report) ? EXIT.flawed : EXIT.clean;
}
