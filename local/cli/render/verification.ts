import { isActive } from '../../../shared/migration/migration.js';
import type { Report } from '../../../shared/migration/report.js';
import { failedOf } from '../../../shared/proof/check.js';
import { afterCutoverText, namesWith, reservationOf } from '../../../shared/proof/wording.js';
import { formatCount, plural } from '../../../shared/util/format.js';
import type { ListedDifference, OverallVerification, Repair } from '../../../shared/verify/report.js';
import { table } from '../terminal.js';
import { proofLines } from './proof.js';

const MOST_KEY_LENGTH = 200;

export function differenceLine({ dataset, key, kind, fields, reason }: ListedDifference): string {
  const shown = key.length > MOST_KEY_LENGTH ? `${key.slice(0, MOST_KEY_LENGTH)}...` : key;
  const where = fields ? ` in ${fields.join(', ')}` : '';
  return `${dataset} ${shown}: ${kind}${where}${reason === undefined ? '' : `. ${reason}`}`;
}

function repairLines(repair: Repair | undefined, commandFor: (verb: string) => string): string[] {
  if (!repair) return [];
  const { rewritten, deleted, restored, changed, failed } = repair;
  if (restored !== undefined)
    return [
      `Undo: ${formatCount(restored)} put back, ${formatCount(changed)} left alone, having changed since the repair, ${formatCount(failed)} refused by the target.`,
    ];
  const parts = [
    `${formatCount(rewritten)} rewritten`,
    `${formatCount(deleted)} deleted`,
    ...(changed > 0 ? [`${formatCount(changed)} left alone, having changed since the verification`] : []),
    ...(failed > 0 ? [`${formatCount(failed)} still not right`] : []),
  ];
  const kept = `What the target held before is kept: ${commandFor('differences')} --kept`;
  const undo = `To put it back: ${commandFor('repair')} --undo`;
  return [`Repair: ${parts.join(', ')}.`, ...(rewritten + deleted + failed > 0 ? [kept, undo] : [])];
}

function cleanLine({ mode, compared, sample }: OverallVerification, { proof, datasets }: Report): string {
  const count = plural(compared, 'record');
  const reservation = proof && reservationOf(proof);
  const which = datasets.some(({ filter }) => filter)
    ? "every record that matches the job's filters"
    : 'every record';
  const doubt = sample?.doubtPercent
    ? ` With 95 % confidence, under ${sample.doubtPercent} % of each dataset is missing or different.`
    : '';
  const proved = !proof?.checks.some(({ check, result }) => check === 'records' && result === 'skipped');
  const line = {
    full: proved
      ? `Verified ${count}: ${which} is there${reservation === undefined ? ', and identical' : ''}.`
      : `Compared ${count}, and found none missing or different.`,
    count: `Counted ${count}: both sides have the same keys. Their contents were not compared.`,
    sample: `Compared a sample of ${formatCount(compared)} of ${plural(sample?.of ?? 0, 'record')}, and found no difference.${doubt} Extras were not looked for.`,
  }[mode];
  return reservation === undefined ? line : `${line} ${reservation}`;
}

/** Deleting is never part of the plain advice: what only the target has may be someone's only copy. */
function repairAdvice(
  report: Report,
  found: OverallVerification,
  commandFor: (verb: string) => string,
): string[] {
  const { missing, different, extra } = found;
  if (report.cutoverAt !== undefined && report.sync?.cutover !== 'flawed') return [];
  if (failedOf(report.proof?.checks ?? []).some(({ check }) => check === 'source')) return [];
  const repair = `${commandFor('repair')}${report.cutoverAt === undefined ? '' : ' --force'}`;
  const filled = report.datasets.filter(
    ({ from, verification }) =>
      verification?.extra &&
      report.findings.some(({ code, dataset }) => code === 'target-has-records' && dataset === from),
  );
  const whose =
    filled.length > 0
      ? `${filled.map(({ to }) => to).join(', ')} held records before this migration began, so they may be someone else's`
      : 'They were deleted in the source since the copy, or someone else has written them';
  return [
    ...(missing + different > 0
      ? [`To put ${extra > 0 ? 'the missing and different' : 'them'} right: ${repair}`]
      : []),
    ...(extra > 0
      ? [
          `Only the target has ${plural(extra, 'record')}. ${whose}.`,
          `Look at them first. To delete them: ${repair} --delete-extra`,
        ]
      : []),
  ];
}

function flawLines(
  report: Report,
  found: OverallVerification,
  commandFor: (verb: string) => string,
): string[] {
  const { mode, compared, missing, different, extra, schema, differences } = found;
  const total = missing + different + extra;
  const rows = report.datasets.flatMap(({ from, verification: each }) =>
    each && each.missing + each.different + each.extra > 0
      ? [[from, ...[each.compared, each.missing, each.different, each.extra].map(formatCount)]]
      : [],
  );
  const lines = [
    ...(rows.length > 0
      ? table(['Dataset', 'Compared', 'Missing', 'Different', 'Extra'], rows, (at) => at > 0)
      : []),
    ...differences.map((difference) => `  ${differenceLine(difference)}`),
  ];
  if (total > differences.length) {
    const listed = `${formatCount(differences.length)} of ${formatCount(total)}`;
    lines.push(`Listed are ${listed}. For all: ${commandFor('differences')} --format csv`);
  }
  lines.push(...repairAdvice(report, found, commandFor));
  if (total + schema.length === 0 && report.proof)
    return [...lines, `The copy is NOT proved: the proof failed in ${namesWith(report.proof, 'failed')}.`];
  const figures = [
    `${formatCount(missing)} missing`,
    ...(mode === 'count' ? [] : [`${formatCount(different)} different`]),
    ...(mode === 'sample' ? [] : [`${formatCount(extra)} extra`]),
    ...(schema.length > 0 ? [plural(schema.length, 'difference') + ' in schema or indexes'] : []),
  ];
  const among = `${mode === 'sample' ? 'a sample of ' : ''}${plural(compared, mode === 'count' ? 'key' : 'record')}`;
  return [...lines, `The copy differs from the source. Compared ${among}: ${figures.join(', ')}.`];
}

/** The last lines of a summary: what is known about the copy being right. */
export function verificationLines(report: Report, commandFor: (verb: string) => string): string[] {
  const { state, verification, repair, proof, cutoverAt } = report;
  if (isActive(state) && !report.interrupted) return [];
  if (verification?.complete === false) return ['The verification has not finished, and proves nothing.'];
  if (state !== 'completed') return [];
  const shown =
    proof && (proof.verdict !== 'unproved' || cutoverAt !== undefined) ? [...proofLines(proof), ''] : [];
  if (!verification)
    return [
      ...shown,
      'Nothing was verified. To compare the two sides, run "rangeferry verify" with this job.',
    ];
  return [
    ...shown,
    ...repairLines(repair, commandFor),
    ...[afterCutoverText(report) ?? []].flat(),
    ...(verification.clean ? [cleanLine(verification, report)] : flawLines(report, verification, commandFor)),
  ];
}
