import type { DatasetSettings, Job, ThroughputSetting } from '../job/schema.js';
import type { Log } from '../log.js';
import type { Comparer } from './comparing.js';
import type { Examiner, Identity } from './examining.js';
import type { Finding } from '../plan/finding.js';
import type { Tracker } from './tracking.js';
import type { Dial, Index, KeyCandidate, Load, Provision, TargetIndexes } from './tuning.js';

export type Side = 'source' | 'target';

/** A collection in a database, or a table in a keyspace. */
export interface DatasetName {
  database: string;
  name: string;
}

/** One source dataset that a job selected, with the job's entry for it. */
export interface Selected {
  from: DatasetName;
  to: DatasetName;
  settings: DatasetSettings;
}

/** Who pays for a dataset's requests, and how much it may spend. */
export interface Throughput {
  /** The collection or table, or the database or keyspace that shares its RU/s. Equal owners share a budget. */
  owner: string;
  /** False for a target that is not Cosmos DB: it runs unpaced. */
  metered: boolean;
  /** The most that the owner allows. Absent when the target does not tell: it is then found from throttles. */
  ruPerSecond?: number;
  /** The figure is what the job set, on a target that cannot be asked whether it still holds. */
  assumed?: boolean;
}

/** What a read-only look at both sides found out about one dataset. Stored as JSON. */
export interface Inspection<Shape = unknown> {
  /** An estimate, from statistics or samples. */
  records: number;
  bytes: number;
  targetExists: boolean;
  targetHasRecords?: boolean;
  /** Which datasets these were. Absent in a plan of the first release. */
  identities?: { source: Identity; target?: Identity };
  /** What the target has, or will have once it is created. */
  throughput: Throughput;
  findings: Finding[];
  /** The dataset cannot be copied and is left out; a finding says why. */
  skip?: boolean;
  /** Writes to it can go wrong when repeated (counters), so one writer goes over it again until both sides agree. */
  settle?: boolean;
  /** The indexes that the target should end up with: the source's, as far as the target can build them. */
  indexes?: Index[];
  /** Both absent for a target without RU. */
  provision?: Provision;
  load?: Load;
  /** The target's shard key, and the best fields for one while it can still be chosen. */
  sharding?: { key?: string; candidates: KeyCandidate[] };
  /** Whatever else the database's own folder wants to remember. */
  shape: Shape;
}

export interface Dataset<Shape = unknown> extends Selected, Omit<Inspection<Shape>, 'findings' | 'skip'> {
  /** Its position in the plan. */
  id: number;
  /** What its owner is raised to while the migration runs. `throughput` then holds this figure too. */
  boost?: ThroughputSetting;
}

/** A document or row, still as the bytes that the server sent. The engine looks at nothing but its size. */
export interface RawRecord {
  readonly size: number;
  /** Set when it stands for records that the source refuses to give. It is listed, and never written. */
  readonly unreadable?: { code: string; reason: string; fix: string };
  /** Moves it out of its page's `memory`, for use after the page has been handled. */
  keep?(): void;
}

export interface Page<R> {
  /** May be empty without being the last. */
  records: R[];
  /** Opaque; a reader opened with it, in any process, goes on just after these records. */
  cursor: string | undefined;
  last: boolean;
  /** What the records lie in, where nothing else does. It is freed once they have been handled. */
  memory?: Buffer[];
  /** RU, where the server reported them. */
  charge?: number;
}

/** Reads one range in order. A call that throws leaves the position where it was. */
export interface Reader<R> {
  /** About this many records. */
  next(records: number): Promise<Page<R>>;
}

export interface ReadRequest {
  side: Side;
  /** One of the strings that `split` gave for this side. */
  bounds: string;
  cursor: string | undefined;
  /** The records need only serve `keyOf`. */
  keysOnly?: boolean;
}

export interface Lookup<R> {
  /** One place for each key asked for. */
  records: (R | undefined)[];
  charge?: number;
}

/** What became of one record in a write. */
export type Verdict =
  | { kind: 'written' }
  /** The target already held the same record. */
  | { kind: 'present' }
  /** The target will never take it as it is. `fix` says what to do about it. */
  | { kind: 'rejected'; code: string; reason: string; fix: string }
  /** Not written; to be sent again. */
  | { kind: 'throttled'; retryAfterMs?: number }
  /** The server answered with an error that may pass. It may or may not have been written. */
  | { kind: 'unknown'; reason: string };

export const WRITTEN: Verdict = { kind: 'written' };
export const PRESENT: Verdict = { kind: 'present' };

export interface WriteResult {
  /** One for each record, in order. */
  verdicts: Verdict[];
  /** RU, where the server reported them. */
  charge?: number;
  /** Server-side retry held the write back: a throttle that refused nothing. */
  delayed?: boolean;
}

/**
 * Sending a record again must be safe, whatever became of the earlier try; the same object is passed each time.
 * The engine does the pacing, retrying and counting, and calls `write` several times at once.
 */
export interface Writer<R> {
  readonly maxBatch: { records: number; bytes: number };
  /** Throws a `Fault` when nothing is known of any record, as when the connection is lost. */
  write(records: R[]): Promise<WriteResult>;
  /** Shows whether the target answers for a record that has landed. Default: that record is written again. */
  probe?(record: R): Promise<WriteResult>;
  /** Equal for records in one logical partition, so that writes can be spread. Absent when there is only one. */
  partitionOf?(record: R): string;
}

export interface WriteContext {
  /** 1, plus the times that a holder of this range was cut off with records under way. */
  attempt: number;
  /** The migration's number within its job. */
  sequence: number;
}

/** One dataset, on both sides. Source reads and look-ups apply its filter; target ones do not. */
export interface DatasetAccess<R extends RawRecord = RawRecord> {
  /** Creates what is missing in the target. Safe to repeat. Throws a `Refusal` when no record could land. */
  prepare(): Promise<void>;
  /** Asked again during a run, to follow changes. */
  throughput(): Promise<Throughput>;
  readonly indexes: TargetIndexes;
  readonly dial: Dial;
  /** Opaque bounds of about `count` ranges of similar size that hold every record once. Never a full scan. */
  split(side: Side, count: number): Promise<string[]>;
  /** About `count` parts of what is left of a range. The first goes on from the request's cursor. */
  divide?(request: ReadRequest, count: number): Promise<string[]>;
  reader(request: ReadRequest): Reader<R>;
  writer(context: WriteContext): Promise<Writer<R>>;
  /** Opaque text that identifies a record, equal on both sides, from which `lookup` finds it again. */
  keyOf(record: R): string;
  /** A key as a person would write it in a query. */
  describeKey(key: string): string;
  lookup(side: Side, keys: readonly string[]): Promise<Lookup<R>>;
  comparer(): Promise<Comparer<R>>;
  readonly tracker?: Tracker<R>;
}

/** Both servers of a job. Every failure of a server surfaces as a `Fault` or a `Refusal`, never as a driver's error. */
export interface Connection<R extends RawRecord = RawRecord, Shape = unknown> {
  /** Whether source and target are one server or cluster, under whatever names. */
  readonly sameServer: boolean;
  /** The source's datasets in the databases that pass `wanted`, without the server's own. */
  listDatasets(wanted: (database: string) => boolean): Promise<DatasetName[]>;
  /** Writes nothing. Throws a `Refusal` for a setting that cannot work, such as a malformed filter. */
  inspect(selected: Selected, job: Job): Promise<Inspection<Shape>>;
  /** Called once for each dataset of a run in a process, so the result may keep state. */
  open(dataset: Dataset<Shape>, job: Job): DatasetAccess<R>;
  examiner(job: Job): Examiner;
  close(): Promise<void>;
}

/** What may be shown of a connection string, and what never may. */
export interface Address {
  /** `host:port`, or a bare name where the string has no port. */
  hosts: string[];
  /** Passwords and the like, in every spelling that an error might repeat. */
  secrets: string[];
}

export interface ConnectRequest {
  source: string;
  target: string;
  job: Pick<Job, 'source' | 'target' | 'mode' | 'incremental'>;
  /** Fetches a secret that a connection string names, such as a certificate. */
  secret?: (name: string) => Promise<string>;
  entraToken: (scope: string) => Promise<{ token: string; expiresOnTimestamp: number }>;
  /** Told when a node stops answering, and when it is back. */
  log?: Log;
}

/** What the `kind.ts` of a database folder exports. */
export interface DatabaseKind {
  /** Throws a `Refusal` that names the side and the fix, and repeats nothing of the string. */
  parseAddress(connectionString: string, side: Side): Address;
  /** Fails within about ten seconds when a side is unreachable or refuses the sign-in. */
  connect(request: ConnectRequest): Promise<Connection>;
}
