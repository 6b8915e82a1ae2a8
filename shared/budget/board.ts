import type { Throughput } from '../database/database.js';
import type { Limiter, Migration, Sample, WorkerState } from '../migration/migration.js';
import { sum } from '../util/numbers.js';
import { budgetOf, CAP_USE, ownerCeiling } from './ceiling.js';
import { type Claim, nextShare } from './shares.js';

// The workers of a run meet in its stored head. What happens there is decided here, without I/O.

export const JOB_RATE = 'job';
export const RECORD_RATE = 'records';
const OWNER_PREFIX = 'ru:';
const MOST_SAMPLES = 180;

export function ownerRate(owner: string): string {
  return OWNER_PREFIX + owner;
}

/** What a worker knows of one owner's throughput. */
export interface OwnerNews extends Pick<Throughput, 'ruPerSecond' | 'assumed'> {
  /** The figure has just been read. */
  fresh: boolean;
  /** The target is throttling the worker. */
  saturated: boolean;
  /** It never has, and only the worker's own speed holds it back. */
  unhindered: boolean;
}

/** What a worker brings to a renewal. */
export interface Wish extends Omit<WorkerState, 'claims' | 'expiresAt'> {
  rates: Record<string, Omit<Claim, 'share'>>;
  owners: Record<string, OwnerNews>;
}

export interface Grant {
  /** By rate; `Infinity` where nothing caps it. */
  shares: Record<string, number>;
  renewInMs: number;
  /** False when the worker's stored claims will do for now, and the migration need not be written. */
  changed: boolean;
  /** The others will hand the shares out again after this. */
  expiresAt: number;
}

export function liveWorkers(migration: Migration, now: number): [string, WorkerState][] {
  return Object.entries(migration.run.workers).filter(([, worker]) => worker.expiresAt > now);
}

/** What all workers are doing now. */
export function activityOf(
  migration: Migration,
  now: number,
): {
  ruPerSecond: number;
  budget?: number;
  recordsPerSecond: number;
  throttlesPerSecond: number;
  limiter?: Limiter;
} {
  const workers = liveWorkers(migration, now).map(([, worker]) => worker);
  const { budget } = migration.limits;
  const rates = new Set(workers.flatMap((worker) => Object.keys(worker.claims)));
  const budgets = Object.entries(migration.run.capacities)
    .filter(([owner]) => rates.has(ownerRate(owner)))
    .map(([, capacity]) => budgetOf(capacity, budget) ?? NaN);
  const total = Math.min(
    sum(budgets, (each) => each),
    budget?.ruPerSecond ?? Infinity,
  );
  return {
    ruPerSecond: Math.round(sum(workers, (worker) => worker.claims[JOB_RATE]?.used ?? 0)),
    budget: total > 0 ? Math.round(total) : undefined,
    recordsPerSecond: Math.round(sum(workers, (worker) => worker.recordsPerSecond)),
    throttlesPerSecond: sum(workers, (worker) => worker.throttlesPerSecond),
    limiter: workers.toSorted((a, b) => b.recordsPerSecond - a.recordsPerSecond)[0]?.limiter,
  };
}

/** A long run keeps its whole chart, at a coarser grain. */
function addSample(migration: Migration, now: number): void {
  const { samples } = migration;
  const last = samples.at(-1)?.[0] ?? migration.run.startedAt;
  if (now - last < 1500) return;
  const { ruPerSecond, budget = 0, recordsPerSecond, throttlesPerSecond } = activityOf(migration, now);
  samples.push([now, ruPerSecond, budget, recordsPerSecond, Math.round(throttlesPerSecond * 10) / 10]);
  if (samples.length <= MOST_SAMPLES) return;
  const gapAround = (index: number): number =>
    (samples[index + 1]?.[0] ?? 0) - (samples[index - 1]?.[0] ?? 0);
  let densest = 1;
  for (let index = 2; index < MOST_SAMPLES * 0.75; index++)
    if (gapAround(index) < gapAround(densest)) densest = index;
  const [dropped] = samples.splice(densest, 1) as [Sample];
  const kept = samples[densest];
  if (kept) kept[4] = Math.max(kept[4], dropped[4]);
}

function ceilingOf(migration: Migration, rate: string, now: number): number {
  const { budget, maxRecordsPerSecond } = migration.limits;
  if (rate === JOB_RATE) return (budget?.ruPerSecond ?? Infinity) * CAP_USE;
  if (rate === RECORD_RATE) return maxRecordsPerSecond ?? Infinity;
  return ownerCeiling(migration.run.capacities[rate.slice(OWNER_PREFIX.length)] ?? {}, budget, now);
}

/** `used`: the RU/s that all workers together are sending to the owner. */
function learnCapacity(
  { run, limits }: Migration,
  owner: string,
  news: OwnerNews,
  used: number,
  now: number,
): void {
  const { ruPerSecond, assumed } = news;
  const provisioned = assumed ? undefined : ruPerSecond;
  const found = assumed && ruPerSecond !== undefined ? { ruPerSecond, at: now, assumed } : undefined;
  const capacity = (run.capacities[owner] ??= { provisioned, found });
  if (news.fresh) capacity.provisioned = provisioned;
  // Under a ceiling, what gets through says nothing of the whole.
  if (used === 0 || ownerCeiling(capacity, limits.budget, now) !== Infinity) return;
  if (news.saturated) capacity.found = { ruPerSecond: used, at: now };
  if (news.unhindered) capacity.reached = Math.max(capacity.reached ?? 0, used);
}

/** Enters a worker's wish into the migration, and says what it gets. A worker without a wish leaves. */
export function renew(migration: Migration, workerId: string, wish: Wish | undefined, now: number): Grant {
  const { run } = migration;
  const others = liveWorkers(migration, now).filter(([id]) => id !== workerId);
  const claimsOn = (rate: string): Claim[] => others.flatMap(([, worker]) => worker.claims[rate] ?? []);
  const stored = run.workers[workerId];
  run.workers = Object.fromEntries(others);
  // The more workers there are, the less it matters that one of them died, and the more that all write one entry.
  const lifetimeMs = Math.max(6000, others.length * 1000 + 4000);
  const renewInMs = others.length === 0 ? 2000 : 2500;
  const grant: Grant = { shares: {}, renewInMs, changed: true, expiresAt: now + lifetimeMs };
  if (!wish) return grant;

  const { rates, owners, ...figures } = wish;
  for (const [owner, news] of Object.entries(owners)) {
    const used =
      sum(claimsOn(ownerRate(owner)), (claim) => claim.used) + (rates[ownerRate(owner)]?.used ?? 0);
    learnCapacity(migration, owner, news, Math.round(used), now);
  }
  for (const [owner, capacity] of Object.entries(run.capacities)) {
    const inUse = owner in owners || claimsOn(ownerRate(owner)).length > 0;
    if (!inUse && now - (capacity.found?.at ?? 0) > 60_000) delete run.capacities[owner];
  }

  const claims: Record<string, Claim> = {};
  for (const [rate, { demand, used }] of Object.entries(rates)) {
    const ceiling = ceilingOf(migration, rate, now);
    const { share, short } =
      ceiling === Infinity ? { share: Infinity, short: false } : nextShare(ceiling, demand, claimsOn(rate));
    grant.shares[rate] = share;
    claims[rate] = { share: share === Infinity ? 0 : share, demand, used: Math.round(used) };
    if (short) grant.renewInMs = renewInMs / 6;
  }
  const tolerance = Math.min(0.1, others.length / 100);
  const willDo = (rate: string): boolean => {
    const [held, due] = [stored?.claims[rate]?.share ?? NaN, claims[rate]?.share ?? NaN];
    return Math.abs(due - held) <= due * tolerance;
  };
  if (stored && others.length > 0 && stored.expiresAt - now > lifetimeMs / 2) {
    if (Object.keys({ ...stored.claims, ...claims }).every(willDo)) {
      run.workers[workerId] = stored;
      for (const [rate, { share }] of Object.entries(stored.claims))
        if (share > 0) grant.shares[rate] = share;
      return { ...grant, changed: false, expiresAt: stored.expiresAt };
    }
  }
  run.workers[workerId] = { ...figures, claims, expiresAt: grant.expiresAt };
  addSample(migration, now);
  return grant;
}
