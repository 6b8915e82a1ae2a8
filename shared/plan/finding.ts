import type { CheckName } from '../proof/check.js';

/** Something about a job that its owner should know before the copy. */
export interface Finding {
  /** Stable, in kebab case; `accept` in a job names it. */
  code: string;
  /** A blocker would fail a whole dataset or lose data silently. Trouble with single records is a warning. */
  severity: 'blocker' | 'warning' | 'note';
  /** The source's name; absent when it concerns the whole job. */
  dataset?: string;
  /** The evidence and the fix. */
  message: string;
  /** It rests on a sample, not on every record. */
  sampled?: boolean;
  /** A blocker that the job waives. */
  accepted?: boolean;
  /** A blocker that no job can waive. */
  firm?: boolean;
  /** The check of the proof that it bears on. */
  check?: CheckName;
  /** It says what a server cannot tell, so it never fails that check. */
  unavoidable?: boolean;
}
