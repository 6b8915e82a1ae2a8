// The check `schema`: indexes and options, as both sides have them now.
import type { Dataset } from '../database/database.js';
import type { SourceIndexes } from '../database/examining.js';
import { fullName } from '../database/names.js';
import type { Index } from '../database/tuning.js';
import type { Finding } from '../plan/finding.js';
import { type Check, checkOf } from './check.js';
import { type Terms, weigh } from './weigh.js';

export interface Schemas {
  /** Of every dataset that is copied into this target, its own first. */
  indexes: [SourceIndexes, ...SourceIndexes[]];
  present: Index[];
  /** The examiner's, of the dataset. */
  findings: Finding[];
  /** Of the columns. */
  differences: string[];
  /** What befell the target during the migration. */
  notices: Finding[];
  /** Indexes that are missing are still to be built. */
  rehearsal: boolean;
}

function named({ name, signature }: Index): string {
  return `${name} on ${signature}`;
}

/** The target's indexes that do more than speed up queries, and that the source does not have. */
export function strayIndexFindings(indexes: readonly SourceIndexes[], present: readonly Index[]): Finding[] {
  if (indexes.some(({ all }) => !all)) return [];
  const known = new Set(
    indexes.flatMap(({ wanted, all = [] }) => [...wanted, ...all]).map(({ signature }) => signature),
  );
  return present
    .filter(({ signature, when }) => !known.has(signature) && when !== 'after-copy')
    .map((index): Finding => {
      const only = `The target has the index ${named(index)}, and the source does not`;
      const fix = 'Drop it there, or make it the same as in the source.';
      if (!index.expires)
        return {
          code: 'target-unique-index',
          severity: 'warning',
          check: 'schema',
          message: `${only}. It refuses records that the source takes. ${fix}`,
        };
      // By last write is the only way that some Cosmos DB accounts have to stand in for the source's TTL.
      const severity = index.expires === 'by-field' ? 'blocker' : 'warning';
      return {
        code: 'target-ttl-index',
        severity,
        check: 'schema',
        message: `${only}. It deletes records that the source keeps. ${fix}`,
      };
    });
}

function missingIndexCheck(
  dataset: Dataset,
  index: Index,
  { notices, present, rehearsal }: Schemas,
  { job }: Terms,
): Check {
  const from = fullName(dataset.from);
  const refusal = notices.find(
    (each) => each.code === 'index-not-built' && each.dataset === from && each.message.includes(named(index)),
  );
  const namesake = present.find(({ name }) => name === index.name);
  if (!refusal && namesake && index.when === 'after-copy')
    return checkOf(
      'schema',
      'skipped',
      `The index ${named(index)} is on ${namesake.signature} in the target.`,
      from,
    );
  if (!refusal && rehearsal)
    return checkOf('schema', 'passed', `The cutover will build the index ${named(index)}.`, from);
  if (!refusal)
    return checkOf('schema', 'failed', `The target lacks the index ${named(index)}. Create it there.`, from);
  // A plain index costs only speed, and the plan has said that Cosmos DB may refuse a TTL.
  const bearable =
    index.when === 'after-copy' || (index.when === 'after-verification' && dataset.throughput.metered);
  return checkOf(
    'schema',
    bearable || job.accept.includes(refusal.code) ? 'skipped' : 'failed',
    refusal.message,
    from,
  );
}

export function schemaChecks(dataset: Dataset, schemas: Schemas, terms: Terms): Check[] {
  const { indexes, present, findings, differences } = schemas;
  const [{ wanted, all, shortfalls }] = indexes;
  const from = fullName(dataset.from);
  const lacks = ({ signature }: Index): boolean => !present.some((index) => index.signature === signature);
  const unasked = (all ?? []).filter(
    (index) =>
      lacks(index) && (terms.job.indexes === 'off' || dataset.settings.skipIndexes?.includes(index.name)),
  );
  const open = [
    ...(all ? [] : ["The source's user may not list its indexes. Grant listIndexes."]),
    ...(unasked.length > 0
      ? [`The job leaves out the indexes ${unasked.map(({ name }) => name).join(', ')}.`]
      : []),
  ];
  const checks = [
    ...differences.map((detail) => checkOf('schema', 'failed', detail, from)),
    ...wanted.filter(lacks).map((index) => missingIndexCheck(dataset, index, schemas, terms)),
    ...weigh('schema', [...findings, ...shortfalls, ...strayIndexFindings(indexes, present)], terms, from),
    ...open.map((detail) => checkOf('schema', 'skipped', detail, from)),
  ];
  return checks.length > 0 ? checks : [checkOf('schema', 'passed', 'Indexes and options agree.', from)];
}
