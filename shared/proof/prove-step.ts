import { ledgerOf } from '../copy/ledger.js';
import { DONE, type Outcome } from '../migration/outcome.js';
import type { Step } from '../migration/step.js';
import { followsChanges } from '../sync/state.js';
import { loadFindings } from '../verify/findings.js';
import { examine } from './examine.js';

/** Ends every operation that has compared the two sides. A cutover has a proof of its own. */
export const proveStep: Step = {
  name: 'prove',
  phase: 'prove',
  async applies({ session, migration: { run, cutoverAt } }) {
    if (run.operation === 'migrate' && cutoverAt !== undefined) return false;
    const findings = await loadFindings(session);
    return findings?.complete === true && findings.mode !== 'off';
  },
  async run(context): Promise<Outcome> {
    const { session, migration } = context;
    const findings = await loadFindings(session);
    if (!findings) throw new Error(`The store has lost the verification of ${session.ref.id}.`);
    const copiedAll = migration.run.operation === 'migrate' && !followsChanges(await session.job());
    const ledger = copiedAll ? await ledgerOf(session) : undefined;
    const examined = await examine(context, {
      briefOf({ id }) {
        const counts = findings.counts[id] ?? {};
        const compared = { mode: findings.mode, counts, at: findings.endedAt };
        if (findings.listedOnly) return { compared };
        const read = Math.min(counts.records ?? 0, ledger ? (ledger[id]?.read ?? 0) : Infinity);
        return { compared, read, scanned: counts.scanned };
      },
    });
    return 'next' in examined ? examined : DONE;
  },
};
