import { budgetOf } from '../budget/ceiling.js';
import { TokenBucket } from '../budget/token-bucket.js';
import type { Dataset } from '../database/database.js';
import type { Migration } from '../migration/migration.js';

/** Keeps the proof's few requests to the target within the job's budget, and adds up their RU. */
export class ProofBudget {
  ru = 0;
  readonly #buckets = new Map<string, TokenBucket>();

  constructor(private readonly migration: Migration) {}

  /** RU/s; infinite where nothing limits them or the limit is not known. */
  rateOf({ throughput }: Dataset): number {
    const { run, limits } = this.migration;
    const capacity = run.capacities[throughput.owner] ?? { provisioned: throughput.ruPerSecond };
    return (throughput.metered ? budgetOf(capacity, limits.budget) : undefined) ?? Infinity;
  }

  /** For a request that has been answered. Resolves when the earlier ones have been paid off. */
  async pay(dataset: Dataset, charge: number | undefined): Promise<void> {
    if (!charge || !dataset.throughput.metered) return;
    this.ru += charge;
    const owner = this.migration.limits.budget?.ruPerSecond === undefined ? dataset.throughput.owner : '';
    const bucket = this.#buckets.get(owner) ?? new TokenBucket(this.rateOf(dataset));
    this.#buckets.set(owner, bucket);
    await bucket.take(charge);
  }
}
