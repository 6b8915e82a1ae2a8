import type { Finding } from '../plan/finding.js';
import type { RawRecord, Reader, ReadRequest, Side } from './database.js';

export interface Change {
  /** Opaque, like those of `subjectOf`. */
  subject: string;
  /** When it was made, in ms since 1970 on this machine's clock. */
  at?: number;
  /** A delete in a dataset whose records expire. */
  mayBeExpiry?: boolean;
}

/** A moment of the source that a reader of its feed means to reach. */
export interface Goal {
  /** From `now`. */
  moment: string;
  /** Worth making a quiet source show that it has got there. */
  urgent?: boolean;
}

/** What a feed has to tell from one position on. */
export interface Changes {
  /** In order. A record may be named often. */
  changes: Change[];
  /** Just after these changes. */
  position: string;
  /** Nothing that was written before the goal is still to come. */
  caughtUp: boolean;
}

/** The source names the records that change. A subject is the part of a key that no change can alter. */
export interface Feed<R extends RawRecord = RawRecord> {
  /** Opaque; every write that has been acknowledged is at or before it. */
  now(): Promise<string>;
  /** A few short requests. Throws a `Discontinuity` when the changes since `position` cannot all be told. */
  read(position: string, most: number, goal: Goal): Promise<Changes>;
  subjectOf(key: string): string;
  /** For each subject, the records that have it now. The source's are as new as any change that `read` has told. */
  find(side: Side, subjects: readonly string[]): Promise<{ records: R[][]; charge?: number }>;
}

export type Sums = Record<string, number | undefined>;

export interface Summing<R> {
  reader: Reader<R>;
  sum(records: R[]): Promise<Sums>;
}

export type Stillness =
  | { seen: 'nothing' | 'write' }
  /** `doubt`: a write cannot be ruled out. `loss`: something has gone, and nothing speaks for its having expired. */
  | { seen: 'doubt' | 'loss'; detail: string };

/** The source tells nothing by itself, so all its records are read and asked when they were written. */
export interface Sweep<R extends RawRecord = RawRecord> {
  /** Whether any part of the dataset tells when it was written. */
  readonly dated: boolean;
  /** The part of the record that was written since `position`; nothing if none was; `undated` if it does not tell. */
  since(record: R, position: string): R | 'undated' | undefined;
  /** The whole record, to be written over what an earlier pass may have left of it. */
  again(record: R): R;
  /** Reads a range for its sums, which add up over pages and ranges. `position` is the same for both passes. */
  summing(request: Pick<ReadRequest, 'bounds' | 'cursor'>, position: string): Promise<Summing<R>>;
  /** What the sums of two whole passes say of the time between them. */
  compareSums(before: Sums, after: Sums, position: string): Stillness;
}

/** What a plan should say about following a dataset. */
export interface Outlook {
  findings: Finding[];
  /** How far back the source keeps its changes, where that is known. */
  historySeconds?: number;
}

/** How changes to one dataset of the source are found: by a `feed` or by a `sweep`. */
export interface Tracker<R extends RawRecord = RawRecord> {
  /** False: only a comparison of both sides finds what was deleted. */
  readonly seesDeletes: boolean;
  /** What a cutover cannot see the source do. */
  readonly unseenWrites?: string;
  readonly feed?: Feed<R>;
  readonly sweep?: Sweep<R>;
  /** Writes nothing. */
  outlook(): Promise<Outlook>;
  /** Opaque; every change that is made from now on comes after it. */
  position(): Promise<string>;
  /** Throws a `Discontinuity` unless the source's dataset is still the one that the position was taken of. */
  ensureSame(position: string): Promise<void>;
}

/** The source can no longer be followed from where the migration is. The message gives the cause alone. */
export class Discontinuity extends Error {
  override readonly name = 'Discontinuity';
}
