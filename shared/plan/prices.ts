import { SMALLEST_RU_PER_SECOND } from '../budget/congestion.js';
import type { Dataset } from '../database/database.js';
import { ruOfSetting } from '../database/tuning.js';
import type { Job, ThroughputSetting } from '../job/schema.js';

export type Prices = Required<NonNullable<Job['prices']>>;

/** List prices in a US region. */
const DEFAULT_PRICES: Prices = {
  manualPer100RuHour: 0.008,
  autoscalePer100RuHour: 0.012,
  serverlessPerMillionRu: 0.25,
  functionsPerGbSecond: 0.000026,
  regions: 1,
};
const HOURS_PER_MONTH = 730;
const INSTANCE_GB = 2;

export function pricesOf(job: Job): Prices {
  return { ...DEFAULT_PRICES, ...job.prices };
}

/** Autoscale is priced at its maximum. */
function usdPerHour(setting: ThroughputSetting, prices: Prices): number {
  const price = typeof setting === 'number' ? prices.manualPer100RuHour : prices.autoscalePer100RuHour;
  return (ruOfSetting(setting) / 100) * price * prices.regions;
}

export function usdPerMonth(setting: ThroughputSetting, prices: Prices): number {
  return usdPerHour(setting, prices) * HOURS_PER_MONTH;
}

/** What the dataset's owner costs while a run lasts. Cosmos DB bills every hour that has begun. */
export function cosmosUsd(
  { provision, boost }: Dataset,
  ru: number,
  seconds: number,
  prices: Prices,
): number {
  if (!provision) return 0;
  if (provision.serverless) return (ru / 1e6) * prices.serverlessPerMillionRu;
  return (
    usdPerHour(boost ?? provision.setting ?? SMALLEST_RU_PER_SECOND, prices) *
    Math.max(1, Math.ceil(seconds / 3600))
  );
}

/** Counts an instance for each lane, which is the most that it can take. */
export function functionsUsd(laneSeconds: number, prices: Prices): number {
  return laneSeconds * INSTANCE_GB * prices.functionsPerGbSecond;
}

export function roundUsd(usd: number): number {
  return Math.round(usd * 10_000) / 10_000;
}
