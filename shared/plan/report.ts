import { connect, type Credentials, type Endpoints } from '../database/connect.js';
import type { Dataset } from '../database/database.js';
import { Fault } from '../database/fault.js';
import { fullName } from '../database/names.js';
import { type Index, type KeyCandidate, ruOfSetting } from '../database/tuning.js';
import { Refusal } from '../errors.js';
import type { Job } from '../job/schema.js';
import { isActive, type Migration } from '../migration/migration.js';
import { Migrations } from '../migration/migrations.js';
import type { Shelf } from '../ranges/pass.js';
import { type IndexProgress, indexProgress } from '../target/index-progress.js';
import { listNotices } from '../target/notices.js';
import { assess, blockersOf } from './assess.js';
import { copyRuOf, type Costs, type Estimate, usdSpent, verifyRuOf } from './estimate.js';
import type { Finding } from './finding.js';
import { nextStepsOf } from './next-steps.js';
import type { Plan } from './plan.js';

export interface PlannedDataset {
  from: string;
  to: string;
  filter?: object;
  records: number;
  bytes: number;
  ru: number;
  targetExists: boolean;
  /** Absent for a target without RU. */
  throughput?: {
    /** The dataset itself, or the database that shares its RU/s. */
    owner: string;
    mode: 'manual' | 'autoscale' | 'serverless' | 'unknown';
    ruPerSecond?: number;
    boostedTo?: number;
  };
  shardKey?: string;
  /** Best first; empty once the target exists. */
  shardKeyCandidates: KeyCandidate[];
  indexes: Omit<Index, 'definition'>[];
}

export interface PlanReport {
  name: string;
  endpoints: Endpoints;
  /** `run` would refuse the job. */
  blocked: boolean;
  estimate: Estimate;
  costs: Costs;
  findings: Finding[];
  datasets: PlannedDataset[];
}

function throughputOf({ throughput, provision, boost }: Dataset): PlannedDataset['throughput'] {
  if (!provision) return undefined;
  const { setting, serverless } = provision;
  const mode =
    setting === undefined
      ? serverless
        ? 'serverless'
        : 'unknown'
      : typeof setting === 'number'
        ? 'manual'
        : 'autoscale';
  return { owner: throughput.owner, mode, ruPerSecond: ruOfSetting(setting), boostedTo: ruOfSetting(boost) };
}

function plannedDataset(dataset: Dataset, job: Job): PlannedDataset {
  const { from, to, records, bytes, targetExists, sharding, indexes = [] } = dataset;
  return {
    from: fullName(from),
    to: fullName(to),
    filter: dataset.settings.filter,
    records,
    bytes,
    ru: Math.round(copyRuOf(dataset) + verifyRuOf(dataset, job)),
    targetExists,
    throughput: throughputOf(dataset),
    shardKey: sharding?.key,
    shardKeyCandidates: sharding?.candidates ?? [],
    indexes: indexes.map(({ name, signature, when }) => ({ name, signature, when })),
  };
}

/** Assesses a job on connections of its own. Writes nothing, not even to the store. */
export async function planJob(job: Job, credentials: Credentials): Promise<PlanReport> {
  try {
    const connected = await connect(job, credentials);
    const plan = await assess(job, connected).finally(() => connected.connection.close());
    return {
      name: job.name,
      endpoints: plan.endpoints,
      blocked: blockersOf(plan, job).length > 0 || plan.datasets.length === 0,
      estimate: plan.estimate,
      costs: plan.costs,
      findings: plan.findings,
      datasets: plan.datasets.map((dataset) => plannedDataset(dataset, job)),
    };
  } catch (error) {
    throw error instanceof Fault ? new Refusal(error.message) : error;
  }
}

/** What the plan, and the work on the target around the copy, add to a migration's report. */
export interface PlanSections {
  estimate?: Estimate;
  costs?: Costs;
  /** So far, to set beside the estimate. `usd` is worked out like the estimate's; it is not a bill. */
  spent?: Pick<Estimate, 'ru' | 'seconds' | 'usd'>;
  /** What befell the target during the run, then the plan's. */
  findings: Finding[];
  /** While indexes are being built. */
  indexing?: IndexProgress;
  nextSteps?: string[];
}

/** `ru`: what the migration has spent. */
export async function planSections(
  shelf: Shelf,
  migration: Migration,
  plan: Plan | undefined,
  ru: number,
): Promise<PlanSections> {
  if (!plan) return { findings: [] };
  const { estimate, costs, datasets } = plan;
  const findings = [...(await listNotices(shelf)), ...plan.findings];
  const active = isActive(migration.state);
  const indexing = active ? await indexProgress(shelf, migration) : undefined;
  if (migration.run.operation !== 'migrate') return { estimate, costs, findings, indexing };
  const seconds =
    Math.round((migration.activeMs + (active ? Date.now() - migration.run.startedAt : 0)) / 100) / 10;
  const job = await new Migrations(shelf.store).jobOf(migration);
  return {
    estimate,
    costs,
    spent: { ru, seconds, usd: usdSpent(datasets, job, ru, seconds) },
    findings,
    indexing,
    nextSteps: migration.state === 'completed' ? nextStepsOf(plan, findings) : undefined,
  };
}
