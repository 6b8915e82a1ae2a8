import type { Finding } from '../plan/finding.js';
import type { Dataset, Selected, Side } from './database.js';
import type { Index } from './tuning.js';

/** Tells a dataset from its namesakes, on any server and at any time. Empty where the server does not tell. */
export type Identity = string;

/** The source's indexes, as it has them now. */
export interface SourceIndexes {
  /** Those that the target should have. */
  wanted: Index[];
  /** All of them, in the target's names. Absent when the user may not list them. */
  all?: Index[];
  /** What the target cannot have. */
  shortfalls: Finding[];
}

export interface SchemaComparison {
  /** False when the target does not exist, or cannot hold the source's records. */
  comparable: boolean;
  /** A sentence each. */
  differences: string[];
}

export interface CountRequest {
  side: Side;
  /** Count the records themselves, not what the server's statistics say of them. */
  exact: boolean;
  /** Only the records that the dataset's filter covers, where the filter can be put to this side. */
  filtered: boolean;
  /** Leave out what expires before this time, in ms since 1970, where the server can be asked for that. */
  livingAt?: number;
  /** About how many there are. */
  expected: number;
  /** Told the RU of each request. The next one waits until it resolves. */
  pay: (charge: number | undefined) => Promise<void>;
}

export type Counted =
  | {
      count: number;
      filtered: boolean;
      /** Records that expire are in the count, so two counts may differ by that alone. */
      drifts?: boolean;
      /** A sentence on how far it can be trusted. */
      remark?: string;
    }
  /** Completes "It was not counted: ...". */
  | { unknown: string };

/**
 * What the proof asks of both servers, by other ways than the range reader. It writes nothing, and reads each catalog
 * once: a new examiner sees them anew. A finding names the check that it bears on.
 */
export interface Examiner {
  /** The servers tell when each cell was written and when it expires. */
  readonly hasLifetimes: boolean;
  /** What the server says it is. */
  placeOf(side: Side): string;
  /** Why reads may not see all that the servers hold now. */
  ofServers(datasets: readonly Dataset[]): Promise<Finding[]>;
  /** Nothing when the dataset does not exist. */
  identify(side: Side, dataset: Selected): Promise<Identity | undefined>;
  /** Whether the records can be compared, and how the columns differ. */
  compareSchemas(dataset: Dataset): Promise<SchemaComparison>;
  /** Options that the two sides do not share, and what the servers hide. */
  ofDataset(dataset: Dataset): Promise<Finding[]>;
  indexes(dataset: Dataset): Promise<SourceIndexes>;
  count(dataset: Dataset, request: CountRequest): Promise<Counted>;
  /** What follows if records turn up that a whole read has missed. Nothing where a read asks every replica. */
  replicaDoubt?(dataset: Dataset): Promise<string | undefined>;
  /** The keys of about this many records of the source, drawn at random. Absent where a cutover compares them all. */
  sample?(dataset: Dataset, size: number): Promise<string[]>;
}
