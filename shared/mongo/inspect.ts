import { SMALLEST_RU_PER_SECOND } from '../budget/congestion.js';
import { chargedKilobytes } from '../budget/cost-model.js';
import type { Inspection } from '../database/database.js';
import { fullName } from '../database/names.js';
import { type Index, type Load, type Provision, ruOfSetting } from '../database/tuning.js';
import { Refusal } from '../errors.js';
import type { Finding } from '../plan/finding.js';
import { sum } from '../util/numbers.js';
import { type Evidence, gatherEvidence, type Subject } from './evidence.js';
import { checkFilter } from './filter.js';
import { findingsOf, MOST_UNSHARDED_RU } from './findings.js';
import { basisOf, planIndexes, shortfallsOf, wantedIndexes } from './index-plan.js';
import { type IndexSpec, isWildcard, toIndex } from './index-spec.js';
import { planSeries } from './series-plan.js';
import type { Shape } from './shape.js';
import { rankShardKeys } from './shard-keys.js';
import { settingOf, UNMETERED } from './throughput.js';

const VIEW: Finding = {
  code: 'view',
  severity: 'warning',
  message: 'It is a view, and is left out. Run its pipeline in the application.',
};

function checkSplitBy({ sourceIndexes, selected: { from, settings } }: Evidence): void {
  const { splitBy } = settings;
  if (splitBy === undefined || splitBy === '_id') return;
  if (sourceIndexes?.some(({ key: [first] }) => first?.[0] === splitBy && typeof first[1] === 'number'))
    return;
  throw new Refusal(
    `splitBy: no ascending or descending index of ${fullName(from)} starts with ${splitBy}, so every range would scan ` +
      'the whole collection. Name an indexed field, or leave splitBy out.',
  );
}

function provisionOf({ selected, job, databaseOffer, existing, shardKey }: Evidence): Provision {
  const shared = databaseOffer ? settingOf(databaseOffer) : job.databaseThroughput;
  const own = existing
    ? settingOf(existing.offer)
    : (selected.settings.throughput ?? (shared === undefined ? SMALLEST_RU_PER_SECOND : undefined));
  if (own === undefined && shared !== undefined)
    return { setting: shared, shared: true, created: !databaseOffer };
  const most = shardKey === undefined ? MOST_UNSHARDED_RU : undefined;
  return { setting: own, shared: false, created: !existing, serverless: own === undefined, most };
}

/** The statistics give the bytes; the sample gives what reshaping, rejects and the price of small documents make of them. */
function loadOf({ size, sample, existing, job, mostDocumentBytes }: Evidence, planned: Index[]): Load {
  const fitting = sample.filter((document) => document.size <= mostDocumentBytes);
  const kept =
    sum(fitting, (document) => document.size) /
    Math.max(
      1,
      sum(size.sample, (bytes) => bytes.length),
    );
  const padding = sum(fitting, (document) => chargedKilobytes(document) - document.size / 1024);
  const stays = (spec: IndexSpec): boolean =>
    job.indexes !== 'suspend' || toIndex(spec).when !== 'after-copy';
  const theirs = existing?.indexes.filter(stays) ?? [];
  const ordinary = new Set([
    ...theirs.filter((spec) => !isWildcard(spec)).map((spec) => toIndex(spec).signature),
    ...planned.filter(({ when }) => when === 'creation').map(({ signature }) => signature),
  ]);
  return {
    chargedKilobytes:
      sample.length === 0
        ? Math.max(size.records, size.bytes / 1024)
        : (size.bytes * kept) / 1024 + (size.records * padding) / sample.length,
    indexes: ordinary.size,
    wildcardIndexes: theirs.filter(isWildcard).length,
  };
}

/** Concerns the whole job, so every collection gives the same finding. */
function versionFindings({ source, target }: Subject): Finding[] {
  if (source.hello.maxWireVersion <= target.hello.maxWireVersion) return [];
  const message =
    `The target speaks an older version of MongoDB than the source (wire version ${target.hello.maxWireVersion}, ` +
    `against ${source.hello.maxWireVersion}). The copy is not affected; test the application's driver and queries against it.`;
  return [{ code: 'server-version', severity: 'note', message }];
}

export async function inspect(subject: Subject): Promise<Inspection<Shape>> {
  const { source, target, selected, inSource, inTarget } = subject;
  const dataset = fullName(selected.from);
  const common = { targetExists: inTarget !== undefined, throughput: UNMETERED };
  if (inSource?.type === 'view') {
    const findings = [{ ...VIEW, dataset }];
    return { ...common, records: 0, bytes: 0, findings, skip: true, shape: { documents: 0 } };
  }
  const { series, finding: aboutSeries } = planSeries(subject) ?? {};
  if (inTarget?.type !== undefined && inTarget.type !== 'collection' && !series?.kept) {
    throw new Refusal(
      `target: ${fullName(selected.to)} is a ${inTarget.type}, not a collection. Choose another name with "to".`,
    );
  }
  await checkFilter(source, selected);
  const evidence = await gatherEvidence(subject);
  if (!series) checkSplitBy(evidence);
  const { size, shardKey } = evidence;
  const { indexes, findings: aboutIndexes } = planIndexes(evidence);
  const own = [...(aboutSeries ? [aboutSeries] : []), ...findingsOf(evidence), ...aboutIndexes].map(
    (finding) => ({ ...finding, dataset }),
  );
  const inspection = {
    ...common,
    targetHasRecords: evidence.targetHasDocuments,
    records: size.records,
    bytes: size.bytes,
    findings: [...own, ...versionFindings(subject)],
    indexes,
    shape: {
      shardKey,
      collation: inSource?.options?.collation as Shape['collation'],
      documents: size.documents,
      series,
      capped: inSource?.options?.capped as Shape['capped'],
      indexPlan: { basis: basisOf(evidence.sourceIndexes), shortfalls: shortfallsOf(aboutIndexes) },
    },
  };
  if (!target.cosmos) return inspection;
  const provision = provisionOf(evidence);
  const owner = provision.shared ? selected.to.database : fullName(selected.to);
  const candidates = inTarget ? [] : rankShardKeys(evidence.sample, wantedIndexes(evidence).built);
  return {
    ...inspection,
    throughput: { owner, metered: true, ruPerSecond: ruOfSetting(provision.setting) },
    provision,
    load: loadOf(evidence, indexes),
    sharding: { key: shardKey, candidates },
  };
}
