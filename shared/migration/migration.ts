import type { Capacity } from '../budget/ceiling.js';
import type { Claim } from '../budget/shares.js';
import type { Limits } from '../job/schema.js';
import type { Check } from '../proof/check.js';

export const STATES = [
  'pending',
  'running',
  'paused',
  'syncing',
  'completed',
  'failed',
  'cancelled',
] as const;
export type State = (typeof STATES)[number];

/** What a run sets out to do. */
export type Operation = 'migrate' | 'verify' | 'repair' | 'replay';

/** Why a run is winding down. */
export type StopReason = 'pause' | 'cancel' | 'fail';

/** A pause that no person asked for. The timer ends it as soon as the job's window allows. */
export type AutomaticPause = 'window' | 'shutdown';

/** What holds a run back. */
export type Limiter =
  'provisioned' | 'budget' | 'throttled' | 'hot-partition' | 'record-cap' | 'source' | 'target' | 'retrying';

/** One process's part in a run, renewed every couple of seconds. */
export interface WorkerState {
  expiresAt: number;
  /** By shared rate: an owner's RU/s, the job's RU/s, the source's records per second. */
  claims: Record<string, Claim>;
  lanes: number;
  recordsPerSecond: number;
  throttlesPerSecond: number;
  limiter: Limiter;
}

/** A point of the progress chart: time in ms, RU/s used, the budget (0 if unknown), records/s, throttles/s. */
export type Sample = [at: number, ruPerSecond: number, budget: number, records: number, throttles: number];

export interface RunOptions {
  /** Repair: delete records that are only in the target. */
  deleteExtra?: boolean;
  /** Repair: go ahead after a cutover. */
  force?: boolean;
  /** Repair: put back what the last one overwrote or deleted. */
  undo?: boolean;
}

/** One start or resume of a migration: one orchestration. */
export interface Run {
  /** Random. Activities and leases of any other run are void. */
  token: string;
  /** Counts the migration's runs, from 1. */
  number: number;
  operation: Operation;
  /** Counts the operations asked of the migration; a resume keeps it. Names what belongs to this one. */
  operationNumber: number;
  options: RunOptions;
  startedAt: number;
  /** The process that hosts the orchestration, when that is not Azure. */
  host?: string;
  /** That process is a command in someone's terminal: it sits out a pause, and goes on when resumed. */
  attended?: boolean;
  stop?: StopReason;
  /** Absent when a person asked for the pause. */
  pausedBy?: AutomaticPause;
  /** The host would not start its orchestration, so there is none to wait for. */
  launchFailed?: boolean;
  /** The call to the job's webhook: when it began, or that it is settled. */
  notice?: number | 'sent' | 'failed';
  /** Raised to call all lanes in, so that they are dealt out anew. */
  round: number;
  rejected: number;
  workers: Record<string, WorkerState>;
  /** Of the owners that are being written to. */
  capacities: Record<string, Capacity>;
}

/** An operator's request to end an online migration, and how far it has come. */
export interface Cutover {
  askedAt: number;
  /** The operation number that names its passes; set when it begins. */
  operation?: number;
  /** It may delete most of a dataset. */
  force?: boolean;
  /** The writes that had been applied when nothing was left; or, without a feed, when the source had been summed. */
  drained?: { applied: number; summedAt?: number };
  refusedAt?: number;
  /** The checks that failed. The first release refused only because writes still arrived. */
  refusedFor?: Check[];
  /** Where its proof is stored, once it has ended the sync. */
  record?: string;
}

/** The stored head of a migration. Small, because every worker rewrites it. */
export interface Migration {
  id: string;
  name: string;
  sequence: number;
  /** Where the job is stored, among the migration's own entries. */
  jobKey: string;
  limits: Limits;
  state: State;
  /** The step of the run that began last. */
  phase?: string;
  /** The pass that lanes were last sent into. */
  pass?: string;
  createdAt: number;
  endedAt?: number;
  /** The latest one that was asked for. */
  cutover?: Cutover;
  /** When the application was switched to the target, which is from then on newer than the source. */
  cutoverAt?: number;
  /** The number of the operation that took the sync up again after a flawed cutover. */
  reopened?: number;
  /** Time spent in runs that have ended. */
  activeMs: number;
  /** `refused`: it was turned down before any record was written. */
  error?: { message: string; refused: boolean };
  run: Run;
  samples: Sample[];
}

/** All that an orchestration and its activities are told of a migration. */
export interface RunRef {
  id: string;
  token: string;
  operation: Operation;
}

export function refOf({ id, run }: Migration): RunRef {
  return { id, token: run.token, operation: run.operation };
}

/** Names a migration even where another job is named like its id. */
export function exactNameOf({ id, name }: Pick<Migration, 'id' | 'name'>): string {
  return `${name}.${id.slice(name.length + 1)}`;
}

export function instanceIdOf({ id, run }: Pick<Migration, 'id' | 'run'>): string {
  return `${id}_${run.token}`;
}

/** An orchestration is, or should be, at work on it. */
export function isActive(state: State): boolean {
  return state === 'pending' || state === 'running' || state === 'syncing';
}

export function isFinished(state: State): boolean {
  return state === 'completed' || state === 'cancelled';
}

/** Whether the work of `ref` should go on. */
export function isCurrent(migration: Migration, ref: Pick<RunRef, 'token'>): boolean {
  return migration.run.token === ref.token && isActive(migration.state) && migration.run.stop === undefined;
}
