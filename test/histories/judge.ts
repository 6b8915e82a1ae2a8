// Holds each answer of the app against the oracle and the harms.
import { isDeepStrictEqual } from 'node:util';
import type { Report } from '../../shared/migration/report.js';
import type { Claim, Dispute, Identities, Proof } from './claims.js';
import type { Harms } from './harms.js';
import type { Setting } from './history.js';
import type { Databases } from './kind.js';
import { isCutover, type Outcome } from './operator.js';

export class Failure extends Error {
  constructor(
    /** `broken`: the history could not be played, which says nothing of the proof. */
    readonly kind: 'wrong clean exit' | 'false alarm' | 'rewritten cutover' | 'dead end' | 'hang' | 'broken',
    message: string,
    readonly disputes: Dispute[] = [],
  ) {
    super(message);
  }
}

function reasonsOf({ report, error }: Outcome, results = ['failed']): string {
  const checks = (report?.proof?.checks ?? []).filter(({ result }) => results.includes(result));
  return [
    error,
    report?.error?.message,
    report?.sync?.cutover && report.sync.message,
    ...checks.map(({ check, dataset = '', result, detail }) => `${check} ${dataset} ${result}: ${detail}`),
    report?.verification?.clean === false && JSON.stringify(report.verification),
  ]
    .filter(Boolean)
    .join('\n');
}

function uphold(what: string, { verdict }: Proof, disputes: Dispute[]) {
  if (disputes.length === 0) return;
  const lines = disputes.map(({ check, truth }) => `${check}: ${truth}`);
  throw new Failure('wrong clean exit', [`${what}: exit 0, ${verdict}. But:`, ...lines].join('\n'), disputes);
}

export class Judge {
  /** Whether every answer so far had to be clean. */
  harmless = true;
  /** By migration id. */
  readonly #began = new Map<string, Identities>();
  #cutover: unknown;
  /** The last answer, if it was clean. */
  #clean: { what: string; proof: Proof } | undefined;

  constructor(
    private readonly databases: Databases,
    private readonly harms: Harms,
    private readonly setting: Setting,
  ) {}

  /** To be called before any change is made under a migration that has prepared its target. */
  async noteBeginning({ id, error }: Report) {
    if (!error && !this.#began.has(id)) this.#began.set(id, await this.databases.oracle.identities());
  }

  /** A repair prepares the target again, and compares it anew. */
  async noteRepair({ id, error }: Report) {
    const began = this.#began.get(id);
    if (began && !error) began.target = (await this.databases.oracle.identities()).target;
  }

  /** Complete: without harm there is no alarm, and no check is skipped that could have been made. */
  async expectClean(what: string, outcome: Outcome) {
    if (!this.harms.none || outcome.exit === 'syncing') return;
    if (outcome.exit !== 0) {
      if (await this.databases.mayAlarm?.(what, outcome)) return void (this.harmless = false);
      throw new Failure('false alarm', `${what}: exit ${outcome.exit}.\n${reasonsOf(outcome)}`);
    }
    for (const entry of outcome.report?.proof?.checks ?? []) {
      const { check, result } = entry;
      const isExcused =
        result !== 'skipped' ||
        (this.setting.verify !== 'full' && check === 'records') ||
        (!isCutover(what) && check === 'quiet') ||
        (await this.databases.maySkip(what, entry));
      if (!isExcused)
        throw new Failure('false alarm', `${what} skipped ${check}.\n${reasonsOf(outcome, ['skipped'])}`);
    }
  }

  /** Sound: after exit 0, all that the proof calls passed is true. */
  async expectTrue(what: string, { exit, report }: Outcome, of: Claim['of'], wroteMeanwhile = false) {
    this.harmless &&= this.harms.none;
    this.#clean = undefined;
    if (exit !== 0 || !report) return;
    const { proof } = report;
    if (!proof) throw new Failure('wrong clean exit', `${what}: exit 0, and there is no proof.`);
    await this.noteBeginning(report);
    const datasets = report.datasets.map(({ from }) => from);
    const began = this.#began.get(report.id)!;
    uphold(what, proof, await this.databases.oracle.disputes({ proof, datasets, began, of, wroteMeanwhile }));
    if (of !== 'rehearsal') this.#clean = { what, proof };
  }

  /** At the very end: the last answer must hold for an application that goes on writing. */
  async expectSameNextWrites() {
    if (!this.#clean) return;
    const { what, proof } = this.#clean;
    uphold(what, proof, (await this.databases.oracle.disputesOfNextWrites?.(proof)) ?? []);
  }

  /** A cutover's result and proof stand until the sync is taken up again. */
  expectSameCutover(what: string, { cutoverAt, sync }: Report) {
    const now = cutoverAt && { cutoverAt, cutover: sync?.cutover, proof: sync?.proof };
    if (now && this.#cutover && !isDeepStrictEqual(now, this.#cutover)) {
      const [before, after] = [this.#cutover, now].map((each) => JSON.stringify(each));
      throw new Failure('rewritten cutover', `${what} turned ${before}\ninto ${after}`);
    }
    this.#cutover = now;
  }
}
