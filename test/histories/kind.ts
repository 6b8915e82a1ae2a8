// What a database brings to the histories. The search, the play and the judge know no more of it than this.
import type { Arbitrary } from 'fast-check';
import type { Gate } from './app.js';
import type { Claim, Dispute, Identities, Proof } from './claims.js';
import type { Cure, Moment } from './harms.js';
import type { Change, Check, History, Meanwhile, Setting } from './history.js';
import type { Outcome } from './operator.js';

export interface Kind<S extends Setting = Setting, C extends Change = Change> {
  /** As `--database` takes it. */
  name: string;
  title: string;
  checks: readonly Check[];
  topologies: readonly string[];
  /** A topology so heavy that only one lane may start it. */
  heavy?: string;
  topologyOf(seed: number): string;
  historiesOn(topology: string): Arbitrary<History<S, C>>;
  describe(history: History<S, C>): string;
  /** Starts what all lanes share. `version` is the source's. */
  start(version?: string): Promise<Servers<S, C>>;
}

export interface Servers<S = Setting, C = Change> {
  startSource(topology: string): Promise<Source<S, C>>;
  stop(): Promise<void>;
}

/** It serves one history at a time. */
export interface Source<S = Setting, C = Change> {
  databasesFor(setting: S): Databases<C>;
  stop(): Promise<void>;
}

export interface Cluster {
  /** Whether the job's connection string can lead to a member that is held back. */
  readonly mayReadStale: boolean;
  /** Undoes what the history has done to its members. */
  release(): Promise<void>;
}

/** When in a cutover a change is made. `early` may pass for one that was under way; `racing` may be either. */
export type Timing = 'early' | 'late' | 'racing';

/** What a change turned out to do. */
export interface Effect {
  /** What would undo its harm. Absent if it does none. */
  cures?: Cure[];
  /** Of a write in a cutover: `may` have it refused, or `must`. */
  refuses?: 'may' | 'must';
  /** For the evidence. */
  statements?: string[];
}

/** Reads both sides without the engine. */
export interface Oracle {
  identities(): Promise<Identities>;
  disputes(claim: Claim): Promise<Dispute[]>;
  /** Writes to both sides, so it comes last in a history. */
  disputesOfNextWrites?(proof: Proof): Promise<Dispute[]>;
}

/** The two databases of one history. */
export interface Databases<C = Change> {
  readonly cluster: Cluster;
  readonly oracle: Oracle;
  /** The job's `datasets`, and what else the setting asks of it. */
  readonly job: object;
  /** Gives the connection strings. */
  fill(): Promise<{ source: string; target: string }>;
  drop(): Promise<void>;
  undergo(change: C, moment: Moment, inCutover?: Timing): Promise<Effect>;
  /** The `nth` write of an application that keeps writing. */
  busyWrite(nth: number): C;
  gateAt(meanwhile: Meanwhile<C>, moment: Moment): Gate;
  /** Whether this operation may leave a check open although nothing harmful has happened. */
  maySkip(what: string, entry: Proof['checks'][number]): Promise<boolean>;
  /** Whether the manual has this operation end so, although nothing harmful has happened. */
  mayAlarm?(what: string, outcome: Outcome): Promise<boolean>;
}
