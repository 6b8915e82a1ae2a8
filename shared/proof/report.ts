// The proof that a report shows, from what is stored.
import type { Totals } from '../copy/ledger.js';
import type { Migration } from '../migration/migration.js';
import type { Plan } from '../plan/plan.js';
import type { Shelf } from '../ranges/pass.js';
import { plural } from '../util/format.js';
import { type Findings, loadFindings } from '../verify/findings.js';
import { type Check, checkOf } from './check.js';
import { loadGathered } from './examine.js';
import { NO_EVIDENCE } from './identity.js';
import { type Evidence, type Proof, proofOf } from './proof.js';
import { recordsCheck } from './records.js';
import { narrowingChecks, rejectChecks } from './scope.js';

export interface Stored {
  shelf: Shelf;
  migration: Migration;
  plan: Plan | undefined;
  ledger: Record<string, Totals>;
  /** Changed records that the target has refused. */
  parked: number;
}

export interface Proved {
  proof: Proof;
  /** What the checks cost, beside the verification. */
  ru: number;
}

/** For a proof that no examination has put its own heading to. */
export function bareEvidence({ migration, plan }: Pick<Stored, 'migration' | 'plan'>): Evidence {
  return {
    at: new Date(migration.endedAt ?? Date.now()).toISOString(),
    source: plan?.endpoints.source.join(',') ?? '',
    target: plan?.endpoints.target.join(',') ?? '',
    checks: [],
    compared: false,
    alsoDue: [],
    notRun: 'The migration has not come that far.',
  };
}

/** What the ledger and the last verification say by themselves. */
function unexaminedChecks({ plan, ledger, parked }: Stored, findings: Findings | undefined): Check[] {
  const { mode = 'off', counts = {}, schema = [] } = findings?.complete ? findings : {};
  const refused = `The target has refused ${plural(parked, 'changed record')}.`;
  return [
    ...(plan?.datasets ?? []).flatMap((dataset) => [
      ...rejectChecks(dataset, ledger[dataset.id]),
      ...narrowingChecks(dataset, {}).map(({ detail, dataset }) =>
        checkOf('scope', 'skipped', detail, dataset),
      ),
      recordsCheck(dataset, { mode, counts: counts[dataset.id] ?? {} }),
    ]),
    ...(mode === 'off' && parked > 0 ? [checkOf('scope', 'failed', refused)] : []),
    ...schema.map(({ dataset, message }) => checkOf('schema', 'failed', message, dataset)),
  ];
}

/** Of an operation that ran no examination: its job says `verify: off`, or it ended under the first release. */
export async function unexaminedProof(stored: Stored, alsoDue: Evidence['alsoDue'] = []): Promise<Proof> {
  const findings = await loadFindings(stored.shelf);
  const compared = findings?.complete === true && findings.mode !== 'off';
  const notRun = compared || alsoDue.length > 0 ? NO_EVIDENCE : 'Nothing was verified (verify: off).';
  return proofOf({
    ...bareEvidence(stored),
    checks: unexaminedChecks(stored, findings),
    compared,
    alsoDue,
    notRun,
  });
}

/** Of the migration's latest operation, unless that was a cutover. */
export async function latestProof(stored: Stored): Promise<Proved> {
  const { shelf, migration } = stored;
  if (migration.state !== 'completed') return { proof: proofOf(bareEvidence(stored)), ru: 0 };
  const gathered = await loadGathered(shelf, migration.run.token);
  if (!gathered) return { proof: await unexaminedProof(stored), ru: 0 };
  return { proof: proofOf({ ...gathered, compared: true }), ru: gathered.ru };
}
