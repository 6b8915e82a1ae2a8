import { fullName } from '../database/names.js';
import type { Plan } from '../plan/plan.js';
import { pageOfItems } from '../ranges/items.js';
import { listPasses, loadPass, type Pass, type Shelf, tallyPass } from '../ranges/pass.js';
import type { Reject } from './reject.js';

export const COPY_PASS = 'copy';
export const REPLAY_PASSES = 'replay-';

/** Always: read = written + alreadyPresent + rejected. */
export interface Totals {
  read: number;
  written: number;
  alreadyPresent: number;
  rejected: number;
  ru: number;
}

export function noTotals(): Totals {
  return { read: 0, written: 0, alreadyPresent: 0, rejected: 0, ru: 0 };
}

/** A replay counts only once it is complete, so that the ledger and the list of rejects never disagree. */
async function completeReplays(shelf: Shelf): Promise<Pass[]> {
  return (await listPasses(shelf, REPLAY_PASSES)).filter((pass) => pass.result);
}

/** By dataset id. `tallied` is a pass that the caller has just added up, which spares reading its ranges again. */
export async function ledgerOf(shelf: Shelf, tallied?: Pass): Promise<Record<string, Totals>> {
  const copy = tallied?.name === COPY_PASS ? tallied : await loadPass(shelf, COPY_PASS);
  const ledger: Record<string, Totals> = {};
  for (const pass of copy ? [copy, ...(await completeReplays(shelf))] : []) {
    for (const [dataset, { counts }] of Object.entries(await tallyPass(shelf, pass))) {
      const totals = (ledger[dataset] ??= noTotals());
      totals.read += (counts.read ?? 0) - totals.rejected;
      totals.written += counts.written ?? 0;
      totals.alreadyPresent += counts.alreadyPresent ?? 0;
      // A replay takes up every reject: those that it does not reject again have landed, or have left the source.
      totals.rejected = counts.rejected ?? 0;

      totals.ru += Math.round(counts.ru ?? 0);
    }
  }
  return ledger;
}

/** The pass whose items are the migration's present rejects. */
export async function rejectsPass(shelf: Shelf): Promise<Pass | undefined> {
  return (await completeReplays(shelf)).at(-1) ?? (await loadPass(shelf, COPY_PASS));
}

/** A reject as it is shown. */
export interface ListedReject extends Omit<Reject, 'keyText'> {
  dataset: string;
}

export async function listRejects(
  shelf: Shelf,
  plan: Plan | undefined,
  page: { after?: string; limit: number },
): Promise<{ items: ListedReject[]; next?: string }> {
  const pass = await rejectsPass(shelf);
  const { items, next } = await pageOfItems<Reject>(shelf, pass ? [pass] : [], page);
  const listed = items.map(({ dataset, keyText, code, reason, fix }) => {
    const from = plan?.datasets[dataset]?.from;
    return { dataset: from ? fullName(from) : '', key: keyText, code, reason, fix };
  });
  return { items: listed, next };
}
