// What a clean exit claims, and how an oracle holds what it has found against that.
import type { Check } from './history.js';

export interface Proof {
  verdict: string;
  checks: { check: string; dataset?: string; result: 'passed' | 'failed' | 'skipped'; detail: string }[];
}

export interface Dispute {
  /** `verdict`: the proof does not bear its own verdict out. */
  check: Check | 'verdict';
  truth: string;
}

/** The UUID of each collection or table, by its name. */
export type Identities = Record<'source' | 'target', Record<string, string | undefined>>;

/** What a clean exit said, and what only a witness of the history can know. */
export interface Claim {
  proof: Proof;
  /** The full names of the datasets in its report. */
  datasets: string[];
  /** A rehearsal comes before the last indexes are built. */
  of: 'cutover' | 'rehearsal' | 'comparison';
  began: Identities;
  /** The source took a write during the cutover that must have it refused, or took writes all through the rehearsal. */
  wroteMeanwhile: boolean;
}

export const lacking = (wanted: readonly string[], present: readonly string[]) =>
  wanted.filter((each) => !present.includes(each));

export class Disputes {
  readonly found: Dispute[] = [];

  constructor(private readonly proof: Proof) {}

  entriesOf(check: Check, dataset?: string) {
    return this.proof.checks.filter(
      (each) => each.check === check && (!dataset || !each.dataset || each.dataset === dataset),
    );
  }

  /** "Identical" vouches also for what the list does not mention. */
  vouchesFor(check: Check, dataset?: string) {
    const entries = this.entriesOf(check, dataset);
    const passed = entries.length > 0 && entries.every(({ result }) => result === 'passed');
    return passed || this.proof.verdict === 'identical';
  }

  /** A truth counts only against a check that the proof vouches for. */
  add(check: Check, dataset: string | undefined, truth: string | false) {
    if (this.vouchesFor(check, dataset)) this.insist(check, dataset, truth);
  }

  /** For a truth that no clean exit may pass over. */
  insist(check: Dispute['check'], dataset: string | undefined, truth: string | false) {
    if (truth) this.found.push({ check, truth: dataset ? `${dataset}: ${truth}` : truth });
  }
}

export function verdictDisputes({ proof, of }: Claim, all: readonly Check[]): Dispute[] {
  const { verdict, checks } = proof;
  const due = all.filter((check) => check !== 'quiet' || of === 'cutover');
  const truths = [
    ...(['identical', 'qualified'].includes(verdict) ? [] : [`The verdict is ${verdict}.`]),
    ...lacking(
      due,
      checks.map(({ check }) => check),
    ).map((check) => `The proof does not list ${check}.`),
    ...checks
      .filter(({ result }) => result === 'failed' || (result === 'skipped' && verdict === 'identical'))
      .map(({ check, result }) => `The verdict is ${verdict}, but ${check} is ${result}.`),
  ];
  return truths.map((truth) => ({ check: 'verdict', truth }));
}
