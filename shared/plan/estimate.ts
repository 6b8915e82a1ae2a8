import { budgetOf } from '../budget/ceiling.js';
import { WRITE_RU_PER_KB } from '../budget/cost-model.js';
import type { Dataset } from '../database/database.js';
import type { Job } from '../job/schema.js';
import { sum } from '../util/numbers.js';

export interface Estimate {
  records: number;
  bytes: number;
  ru: number;
  /** Absent when the target does not tell its throughput. */
  seconds?: number;
}

/** From list prices; the real charges are learnt during the run. */
export function writeRuOf({ records, bytes, throughput }: Dataset): number {
  return throughput.metered ? Math.max(records, bytes / 1024) * WRITE_RU_PER_KB : 0;
}

export function estimate(datasets: Dataset[], job: Job): Estimate {
  const ru = sum(datasets, writeRuOf);
  const secondsByOwner = new Map<string, number>();
  for (const dataset of datasets) {
    const { owner, ruPerSecond } = dataset.throughput;
    const rate = budgetOf({ provisioned: ruPerSecond }, job.budget) ?? NaN;
    secondsByOwner.set(owner, (secondsByOwner.get(owner) ?? 0) + writeRuOf(dataset) / rate);
  }
  const seconds = Math.max(...secondsByOwner.values(), ru / (job.budget?.ruPerSecond ?? Infinity));
  return {
    records: sum(datasets, (dataset) => dataset.records),
    bytes: sum(datasets, (dataset) => dataset.bytes),
    ru: Math.round(ru),
    seconds: Number.isNaN(seconds) ? undefined : Math.ceil(seconds),
  };
}
