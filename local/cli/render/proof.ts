import type { Report } from '../../../shared/migration/report.js';
import { type Check, textOf } from '../../../shared/proof/check.js';
import type { Proof } from '../../../shared/proof/proof.js';
import { foldedChecks, rehearsalText } from '../../../shared/proof/wording.js';
import { formatCount } from '../../../shared/util/format.js';

/** Of one check and result. */
const MOST_LINES = 10;

function lineOf(check: Check): string {
  return `  ${check.check.padEnd(9)}  ${check.result.padEnd(7)}  ${textOf(check)}`;
}

export function proofLines(proof: Proof): string[] {
  const groups = new Map<string, Check[]>();
  for (const check of foldedChecks(proof)) {
    const key = `${check.check} ${check.result}`;
    if (!groups.get(key)?.push(check)) groups.set(key, [check]);
  }
  const lines = [...groups.values()].flatMap((checks) => {
    const [next] = checks.slice(MOST_LINES);
    const detail = `${formatCount(checks.length - MOST_LINES)} more; --json lists them all.`;
    return [...checks.slice(0, MOST_LINES), ...(next ? [{ ...next, dataset: undefined, detail }] : [])].map(
      lineOf,
    );
  });
  return [
    `Proof: ${proof.verdict}, at ${proof.at}`,
    `  Source: ${proof.source}`,
    `  Target: ${proof.target}`,
    ...lines,
  ];
}

export function rehearsalLines({ id, proof, rehearsal }: Report): string[] {
  if (!proof || !rehearsal) return [];
  return [`Rehearsal of the cutover of ${id}`, '', ...proofLines(proof), '', rehearsalText(proof, rehearsal)];
}
