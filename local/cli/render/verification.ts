import { isActive } from '../../../shared/migration/migration.js';
import type { Report } from '../../../shared/migration/report.js';
import { formatCount, plural } from '../../../shared/util/format.js';
import type { ListedDifference, OverallVerification, Repair } from '../../../shared/verify/report.js';
import { table } from '../terminal.js';

const MOST_SCHEMA_LINES = 20;
const MOST_KEY_LENGTH = 200;

export function differenceLine({ dataset, key, kind, fields, reason }: ListedDifference): string {
  const shown = key.length > MOST_KEY_LENGTH ? `${key.slice(0, MOST_KEY_LENGTH)}...` : key;
  const where = fields ? ` in ${fields.join(', ')}` : '';
  return `${dataset} ${shown}: ${kind}${where}${reason === undefined ? '' : `. ${reason}`}`;
}

function repairLines(repair: Repair | undefined, commandFor: (verb: string) => string): string[] {
  if (!repair) return [];
  const { rewritten, deleted, changed, failed } = repair;
  const parts = [
    `${formatCount(rewritten)} rewritten`,
    `${formatCount(deleted)} deleted`,
    ...(changed > 0 ? [`${formatCount(changed)} left alone, having changed since the verification`] : []),
    ...(failed > 0 ? [`${formatCount(failed)} still not right`] : []),
  ];
  const kept = `What the target held before is kept: ${commandFor('differences')} --kept`;
  return [`Repair: ${parts.join(', ')}.`, ...(rewritten + deleted + failed > 0 ? [kept] : [])];
}

function noteLines({ expired, reordered }: OverallVerification): string[] {
  return [
    ...(expired > 0 ? [`Note: ${plural(expired, 'record')} expired on one side before the other.`] : []),
    ...(reordered > 0 ? [`Note: the order of fields alone differs in ${plural(reordered, 'record')}.`] : []),
  ];
}

function cleanLine({ mode, compared, sample }: OverallVerification): string {
  const count = plural(compared, 'record');
  if (mode === 'full') return `Verified ${count}: every record is there, and identical.`;
  if (mode === 'count')
    return `Counted ${count}: both sides have the same keys. Their contents were not compared.`;
  const proof = sample?.doubtPercent
    ? ` With 95 % confidence, under ${sample.doubtPercent} % of each dataset is missing or different.`
    : '';
  const of = plural(sample?.of ?? 0, 'record');
  return `Compared a sample of ${formatCount(compared)} of ${of}, and found no difference.${proof} Extras were not looked for.`;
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
    ...schema.slice(0, MOST_SCHEMA_LINES).map(({ dataset, message }) => `  ${dataset}: ${message}`),
  ];
  if (total > differences.length) {
    const listed = `${formatCount(differences.length)} of ${formatCount(total)}`;
    lines.push(`Listed are ${listed}. For all: ${commandFor('differences')} --format csv`);
  }
  if (total > 0)
    lines.push(`To put them right: ${commandFor('repair')}${extra > 0 ? ' --delete-extra' : ''}`);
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
  const { state, verification, repair } = report;
  if (isActive(state) && !report.interrupted) return [];
  if (verification?.complete === false) return ['The verification has not finished, and proves nothing.'];
  if (state !== 'completed') return [];
  if (!verification)
    return ['Nothing was verified. To compare the two sides, run "rangeferry verify" with this job.'];
  return [
    ...repairLines(repair, commandFor),
    ...noteLines(verification),
    ...(verification.clean ? [cleanLine(verification)] : flawLines(report, verification, commandFor)),
  ];
}
