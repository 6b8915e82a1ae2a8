/** A JSON value as the store holds it. `version` changes with every write, and fences the next one. */
export interface Entry<T> {
  key: string;
  value: T;
  version: string;
}

export interface ListOptions {
  /** Only keys that start with this. */
  prefix?: string;
  /** Only keys that sort after this one. */
  after?: string;
  /** At most this many entries; fewer means that there are no more. Default: all. */
  limit?: number;
}

/**
 * Versioned JSON values under a partition and a key: all that the engine asks of SQLite or Azure Storage.
 * Partitions and keys are 1 to 200 characters of `A-Z a-z 0-9 . _ : -` and sort by code unit.
 * A value may be tens of megabytes. Any number of processes may share a store.
 */
export interface Store {
  get<T>(partition: string, key: string): Promise<Entry<T> | undefined>;
  /** In key order. */
  list<T>(partition: string, options?: ListOptions): Promise<Entry<T>[]>;
  /** Resolves to undefined when the key is taken. */
  create<T>(partition: string, key: string, value: T): Promise<Entry<T> | undefined>;
  /** Resolves to undefined when the entry is gone or no longer has this version. */
  replace<T>(partition: string, key: string, value: T, version: string): Promise<Entry<T> | undefined>;
  /** Creates or overwrites each key. Not atomic as a whole; of two items with one key, the last wins. */
  put<T>(partition: string, items: readonly { key: string; value: T }[]): Promise<void>;
  /** Keys that are not there are passed over. */
  delete(partition: string, keys: readonly string[]): Promise<void>;
  close(): Promise<void>;
}

/** The layout of what is stored. A store written by a later format is refused rather than misread. */
export const STORE_FORMAT = 1;
