import type { RawRecord, Side, WriteContext, Writer } from './database.js';

/** Instants of expiry that are this close count as equal, and what has this long to live counts as expired. */
export const EXPIRY_TOLERANCE_MS = 15_000;

/** How two records with one key compare. */
export interface Comparison {
  /** The fields or columns that differ; none when the records are the same. */
  fields: string[];
  /** They hold the same fields in another order. */
  reordered?: boolean;
  /** They differ in nothing but write times. */
  onlyWriteTimes?: boolean;
  /** A list has a later write time in the target, which by itself is no difference. */
  laterList?: boolean;
  /** Where all that differs is shared with other records: the key that stands for it. */
  sharedKey?: string;
}

/** Makes the target's record what the source's is. Without a source it is deleted; without a target, added. */
export interface Fix<R> extends RawRecord {
  source: R | undefined;
  target: R | undefined;
  /** When the target was read, in ms since 1970. A write that came later should survive the fix. */
  seenAt: number;
}

/** Why the end of a record's life cannot be read: it holds only its key, or only values that expire. */
export type HiddenLife = 'keyOnly' | 'expiring';

/** An answer for each record asked about. */
export interface Answers {
  answers: boolean[];
  /** RU, where the target reported them. */
  charge?: number;
}

/** What verification and repair need of one dataset, beyond reading it. */
export interface Comparer<R extends RawRecord = RawRecord> {
  compare(source: R, target: R): Comparison;
  hiddenLife?(source: R): HiddenLife | undefined;
  /** The source's records with the keys of a run of the target's, where that is quicker than `lookup`. */
  partnersOf?(targets: readonly R[]): Promise<(R | undefined)[]>;
  /** Digests of the parts of the target's record that a fix would touch. A part that changes gets another. */
  fingerprint(target: R, source: R | undefined): string[];
  /** Which of these records, all from one side, are past the end of their life or about to be. */
  expired(side: Side, records: readonly R[]): Promise<Answers>;
  /** Which of these records of the target would be this dataset's, as far as its filter tells. */
  covers(records: readonly R[]): Promise<Answers>;
  /** Which keys the source holds several records under. Absent where that cannot happen. */
  repeated?(keys: readonly string[]): Promise<boolean[]>;
  /** A record as JSON, from which it can be put back exactly. */
  toJson(record: R): object;
  /** The record that `toJson` was given at that time, in ms since 1970. */
  fromJson(json: object, at: number): R;
  /**
   * A verdict says only that the target answered: what it holds afterwards must be read.
   * `onRetime` is called before a record gets a write time that is not the application's.
   */
  fixer(context: WriteContext, onRetime: (record: R) => Promise<void>): Promise<Writer<Fix<R>>>;
}
