import type { ThroughputSetting } from '../job/schema.js';

/** A secondary index. Stored as JSON. */
export interface Index {
  name: string;
  /** Its keys and options for a person to read. Equal for two indexes that do the same, whatever their names. */
  signature: string;
  /** Opaque; all that it takes to build it again. */
  definition: string;
  /** A unique index must be there before the first record, and one that expires records must wait for the last. */
  when: 'creation' | 'after-copy' | 'after-verification';
  /** It deletes records: by a date that they hold, or some time after their last write. */
  expires?: 'by-field' | 'by-last-write';
}

/** The indexes of one dataset in the target. */
export interface TargetIndexes {
  /** Those that it has, without the one on the primary key. None when the dataset does not exist. */
  list(): Promise<Index[]>;
  /** Safe to repeat. Throws a fatal `Fault` when it is refused, and resolves to the reason when it built less than asked. */
  build(index: Index): Promise<string | undefined>;
  /** Safe to repeat. */
  drop(index: Index): Promise<void>;
  /** The share that is done, from 0 to 1, while the target shows a build under way. */
  progress(): Promise<number | undefined>;
}

/** The throughput setting of a dataset's owner. */
export interface Dial {
  /** Absent where the target has no way to tell. */
  read?(): Promise<ThroughputSetting | undefined>;
  /** Throws a fatal `Fault` when it is refused. */
  set(setting: ThroughputSetting): Promise<void>;
}

/** How a dataset is paid for in Cosmos DB. */
export interface Provision {
  /** What its owner has, or will be created with. Absent when the target does not tell. */
  setting?: ThroughputSetting;
  /** The migration creates the owner, and with it a monthly bill. */
  created: boolean;
  /** The owner is a database or keyspace. */
  shared: boolean;
  serverless?: boolean;
  /** The most RU/s that the owner can have. */
  most?: number;
}

/** What the records of a dataset weigh for Cosmos DB's price list. */
export interface Load {
  /** Each record counted as 1 KB at least. */
  chargedKilobytes: number;
  /** The indexes that the target keeps up during the copy. */
  indexes: number;
  wildcardIndexes: number;
}

/** How well a field would do as the shard key, judged from a sample. */
export interface KeyCandidate {
  field: string;
  /** From 0 to 100. */
  score: number;
  /** The share of the sampled records in which it has a single value. */
  presence: number;
  /** Its different values in the sample. */
  distinct: number;
  /** An index of the source starts with it, so queries are likely to name it. */
  indexed: boolean;
  /** It is part of every unique index, as Cosmos DB demands. */
  keepsUniqueIndexes: boolean;
  hottest: { value: string; share: number }[];
}

export function ruOfSetting(setting: ThroughputSetting): number;
export function ruOfSetting(setting: ThroughputSetting | undefined): number | undefined;
export function ruOfSetting(setting: ThroughputSetting | undefined): number | undefined {
  return typeof setting === 'object' ? setting.autoscaleMax : setting;
}
