import { budgetOf } from '../budget/ceiling.js';
import { SMALLEST_RU_PER_SECOND } from '../budget/congestion.js';
import { READ_RU_PER_KB, WRITE_RU_PER_KB } from '../budget/cost-model.js';
import { lanesFor } from '../budget/lanes.js';
import type { Dataset } from '../database/database.js';
import { ruOfSetting } from '../database/tuning.js';
import type { Job } from '../job/schema.js';
import { formatCount } from '../util/format.js';
import { sum } from '../util/numbers.js';
import { settingLike } from './limits.js';
import { type Owner, ownersOf } from './owners.js';
import { cosmosUsd, functionsUsd, pricesOf, roundUsd, usdPerMonth } from './prices.js';

/** Measured on Cosmos DB: four single-field indexes take a small insert from 5.5 RU to about 10. */
const RU_PER_INDEX = 1.15;
const SERVERLESS_RU_PER_SECOND = 5000;
/** What one lane is taken to move when no RU/s hold it back. */
const LANE = { recordsPerSecond: 10_000, bytesPerSecond: 10 * 1024 * 1024 };
const VERIFIED_SAMPLE = 3000;
const KEY_KILOBYTES = 0.03;
const OTHER_RU_PER_SECOND = [400, 1000, 4000, 10_000, 40_000, 100_000];

/** Of the copy and the verification that the job asks for. */
export interface Estimate {
  records: number;
  bytes: number;
  ru: number;
  seconds: number;
  usd: number;
}

/** What lies behind an estimate, and around it. */
export interface Costs {
  copyRu: number;
  verifyRu: number;
  cosmosUsd: number;
  functionsUsd: number;
  /** What the throughput that the migration creates costs from then on. */
  monthlyUsd: number;
  /** The same job with this throughput on every collection, table or shared database. */
  alternatives: { ruPerSecond: number; seconds: number; usd: number }[];
  assumptions: string[];
}

/** From list prices; the real charges are learnt during the run. */
export function copyRuOf({ records, load }: Dataset): number {
  if (!load) return 0;
  return (
    load.chargedKilobytes * WRITE_RU_PER_KB * (1 + load.wildcardIndexes) +
    records * load.indexes * RU_PER_INDEX
  );
}

export function verifyRuOf({ records, bytes, load }: Dataset, { verify }: Job): number {
  if (!load || records === 0) return 0;
  const kilobytes = {
    full: Math.min(bytes / 1024, load.chargedKilobytes),
    sample: (Math.min(records, VERIFIED_SAMPLE) * load.chargedKilobytes) / records,
    count: records * KEY_KILOBYTES,
    off: 0,
  };
  return kilobytes[verify] * READ_RU_PER_KB;
}

function knownRate({ throughput, provision }: Dataset): number | undefined {
  return throughput.ruPerSecond ?? ruOfSetting(provision?.setting);
}

function assumedRate({ provision }: Dataset, job: Job): number {
  return (
    job.budget?.ruPerSecond ?? (provision?.serverless ? SERVERLESS_RU_PER_SECOND : SMALLEST_RU_PER_SECOND)
  );
}

function rateOf({ first }: Owner, job: Job): number {
  if (!first.throughput.metered) return Infinity;
  return budgetOf({ provisioned: knownRate(first) ?? assumedRate(first, job) }, job.budget) ?? Infinity;
}

function lanesOf(owner: Owner, job: Job): number {
  return Math.min(
    job.maxLanes ?? Infinity,
    lanesFor(owner.first.throughput.metered, { provisioned: rateOf(owner, job) }),
  );
}

/** One pass over the data. Owners go side by side, so the slowest decides, unless a cap on the whole job does. */
function passOver(
  owners: Owner[],
  job: Job,
  ruOf: (dataset: Dataset) => number,
  readsAll: boolean,
): { seconds: number; laneSeconds: number } {
  const all = owners.flatMap(({ datasets }) => datasets);
  const moving = ({ records, bytes }: Dataset): number =>
    readsAll ? Math.max(records / LANE.recordsPerSecond, bytes / LANE.bytesPerSecond) : 0;
  const secondsOf = (owner: Owner): number =>
    Math.max(
      sum(owner.datasets, ruOf) / rateOf(owner, job),
      sum(owner.datasets, moving) / lanesOf(owner, job),
    );
  const seconds = Math.max(
    ...owners.map(secondsOf),
    sum(owners, secondsOf) / (job.maxLanes ?? Infinity),
    sum(all, ruOf) / (job.budget?.ruPerSecond ?? Infinity),
    readsAll ? sum(all, ({ records }) => records) / (job.maxRecordsPerSecond ?? Infinity) : 0,
  );
  return {
    seconds,
    laneSeconds: Math.max(
      seconds,
      sum(owners, (owner) => secondsOf(owner) * lanesOf(owner, job)),
    ),
  };
}

function timeAndMoney(
  datasets: Dataset[],
  job: Job,
): Pick<Estimate, 'seconds' | 'usd'> & Pick<Costs, 'cosmosUsd' | 'functionsUsd'> {
  const owners = ownersOf(datasets);
  const prices = pricesOf(job);
  const verifyRu = (dataset: Dataset): number => verifyRuOf(dataset, job);
  const passes = [
    passOver(owners, job, copyRuOf, true),
    passOver(owners, job, verifyRu, job.verify === 'full'),
  ];
  const seconds = Math.ceil(sum(passes, (pass) => pass.seconds));
  const cosmos = sum(owners, (owner) =>
    cosmosUsd(owner.first, sum(owner.datasets, copyRuOf) + sum(owner.datasets, verifyRu), seconds, prices),
  );
  const functions = functionsUsd(
    sum(passes, (pass) => pass.laneSeconds),
    prices,
  );
  return {
    seconds,
    usd: roundUsd(cosmos + functions),
    cosmosUsd: roundUsd(cosmos),
    functionsUsd: roundUsd(functions),
  };
}

export function estimate(datasets: Dataset[], job: Job): Estimate {
  const { seconds, usd } = timeAndMoney(datasets, job);
  return {
    records: sum(datasets, (dataset) => dataset.records),
    bytes: sum(datasets, (dataset) => dataset.bytes),
    ru: Math.round(sum(datasets, (dataset) => copyRuOf(dataset) + verifyRuOf(dataset, job))),
    seconds,
    usd,
  };
}

function alternativesOf(datasets: Dataset[], job: Job): Costs['alternatives'] {
  const mostOf = ({ provision }: Dataset): number =>
    provision && !provision.serverless ? (provision.most ?? Infinity) : 0;
  const reachable = OTHER_RU_PER_SECOND.filter((ruPerSecond) =>
    datasets.some((dataset) => ruPerSecond <= mostOf(dataset)),
  );
  return reachable.map((ruPerSecond) => {
    const changed = datasets.map((dataset) => {
      if (mostOf(dataset) === 0) return dataset;
      const boost = settingLike(
        dataset.provision?.setting ?? ruPerSecond,
        Math.min(ruPerSecond, mostOf(dataset)),
      );
      return { ...dataset, boost, throughput: { ...dataset.throughput, ruPerSecond: ruOfSetting(boost) } };
    });
    const { seconds, usd } = timeAndMoney(changed, job);
    return { ruPerSecond, seconds, usd };
  });
}

function assumptionsOf(datasets: Dataset[], job: Job): string[] {
  if (!datasets.some(({ throughput }) => throughput.metered)) {
    return [
      `The target has no request units. The time assumes ${formatCount(LANE.recordsPerSecond)} records or 10 MB a second in each lane.`,
    ];
  }
  const untold = datasets.find((dataset) => knownRate(dataset) === undefined);
  return [
    'RU are worked out from list prices. The real charges are learnt during the run, which then corrects the time left.',
    ...(untold
      ? [
          `Where the target does not tell its throughput, ${formatCount(assumedRate(untold, job))} RU/s are assumed.`,
        ]
      : []),
    ...(datasets.some(({ indexes }) => indexes?.some(({ when }) => when !== 'creation'))
      ? ['Building indexes after the copy comes on top.']
      : []),
  ];
}

export function costsOf(datasets: Dataset[], job: Job): Costs {
  const { cosmosUsd, functionsUsd } = timeAndMoney(datasets, job);
  const monthly = sum(ownersOf(datasets), ({ first: { provision } }) =>
    provision?.created && provision.setting ? usdPerMonth(provision.setting, pricesOf(job)) : 0,
  );
  return {
    copyRu: Math.round(sum(datasets, copyRuOf)),
    verifyRu: Math.round(sum(datasets, (dataset) => verifyRuOf(dataset, job))),
    cosmosUsd,
    functionsUsd,
    monthlyUsd: roundUsd(monthly),
    alternatives: alternativesOf(datasets, job),
    assumptions: assumptionsOf(datasets, job),
  };
}

/** What a run that took `seconds` and `ru` comes to, at the estimate's prices. */
export function usdSpent(datasets: Dataset[], job: Job, ru: number, seconds: number): number {
  const owners = ownersOf(datasets);
  const planned = timeAndMoney(datasets, job);
  const cosmos = sum(owners, ({ first }) => cosmosUsd(first, ru / owners.length, seconds, pricesOf(job)));
  return roundUsd(cosmos + (planned.functionsUsd * seconds) / Math.max(1, planned.seconds));
}
