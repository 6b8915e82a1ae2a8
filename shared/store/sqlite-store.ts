import { randomUUID } from 'node:crypto';
import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { join, resolve } from 'node:path';
import Database from 'libsql';
import { messageOf, Refusal } from '../errors.js';
import { ensureFormat, ensureNames, PAST_EVERY_KEY, toJson } from './format.js';
import { STORE_FORMAT, type Entry, type ListOptions, type Store } from './store.js';

export const SQLITE_FILE = 'state.db';
const BUSY_TIMEOUT_MS = 30_000;
const BUSY_RETRY_MS = 10;

const SQL = {
  get: 'SELECT key, value, version FROM entries WHERE part = ? AND key = ?',
  list: 'SELECT key, value, version FROM entries WHERE part = ? AND key >= ? AND key < ? ORDER BY key LIMIT ?',
  create: 'INSERT INTO entries (part, key, version, value) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING',
  replace: 'UPDATE entries SET version = ?, value = ? WHERE part = ? AND key = ? AND version = ?',
  put: 'INSERT OR REPLACE INTO entries (part, key, version, value) VALUES (?, ?, ?, ?)',
  delete: 'DELETE FROM entries WHERE part = ? AND key = ?',
};

interface Row {
  key: string;
  value: string;
  version: string;
}

/** The store of one machine: a SQLite file in `folder`, which is created when it is absent. */
export function openSqliteStore(folder: string): Store {
  const file = join(resolve(folder), SQLITE_FILE);
  let database: Database.Database | undefined;
  try {
    createPrivately(folder, file);
    database = new Database(file);
    initialise(database, file);
    return new SqliteStore(database, file);
  } catch (error) {
    database?.close();
    throw (
      explain(error, file) ??
      new Refusal(
        `The state folder ${resolve(folder)} cannot be used (${messageOf(error)}). Name a writable folder with --state.`,
      )
    );
  }
}

/** SQLite gives its side files the mode of the main one. */
function createPrivately(folder: string, file: string): void {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  // Closing any descriptor of a file drops this process's locks on it, so an existing one is left alone.
  if (!existsSync(file)) closeSync(openSync(file, 'a', 0o600));
}

function initialise(database: Database.Database, file: string): void {
  database.exec(`PRAGMA busy_timeout = ${BUSY_TIMEOUT_MS}`);
  const [{ user_version: format }] = database.prepare('PRAGMA user_version').all() as [
    { user_version: number },
  ];
  ensureFormat(format, file);
  enterWalMode(database);
  database.exec('PRAGMA synchronous = NORMAL');
  if (format === STORE_FORMAT) return;
  inTransaction(database, () => {
    database.exec(`CREATE TABLE IF NOT EXISTS entries (
      part TEXT NOT NULL, key TEXT NOT NULL, version TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (part, key))`);
    database.exec(`PRAGMA user_version = ${STORE_FORMAT}`);
  });
}

/** The switch ignores the busy time-out when two processes attempt it at once. */
function enterWalMode(database: Database.Database): void {
  for (let waitedMs = 0; ; waitedMs += BUSY_RETRY_MS) {
    try {
      database.exec('PRAGMA journal_mode = WAL');
      return;
    } catch (error) {
      if (!codeOf(error).startsWith('SQLITE_BUSY') || waitedMs >= BUSY_TIMEOUT_MS) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, BUSY_RETRY_MS);
    }
  }
}

function inTransaction(database: Database.Database, work: () => void): void {
  database.exec('BEGIN IMMEDIATE');
  try {
    work();
    database.exec('COMMIT');
  } catch (error) {
    if (database.inTransaction) database.exec('ROLLBACK');
    throw error;
  }
}

function codeOf(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}

/** The failures that only the user can mend. */
function explain(error: unknown, file: string): Refusal | undefined {
  if (error instanceof Refusal) return error;
  const code = codeOf(error);
  if (code === 'SQLITE_NOTADB' || code.startsWith('SQLITE_CORRUPT')) {
    return new Refusal(
      `The state file ${file} is damaged (${messageOf(error)}). Restore it from a backup, or name another folder with --state to start afresh.`,
    );
  }
  if (code === 'SQLITE_FULL') {
    return new Refusal(`The disk that holds ${file} is full. Free some space, then run the command again.`);
  }
  return undefined;
}

function toEntry<T>(row: Row): Entry<T> {
  return { key: row.key, value: JSON.parse(row.value) as T, version: row.version };
}

class SqliteStore implements Store {
  readonly #database: Database.Database;
  readonly #file: string;
  readonly #statements: Record<keyof typeof SQL, Database.Statement<unknown[]>>;
  #closed = false;

  constructor(database: Database.Database, file: string) {
    this.#database = database;
    this.#file = file;
    this.#statements = {
      get: database.prepare(SQL.get),
      list: database.prepare(SQL.list),
      create: database.prepare(SQL.create),
      replace: database.prepare(SQL.replace),
      put: database.prepare(SQL.put),
      delete: database.prepare(SQL.delete),
    };
  }

  get<T>(partition: string, key: string): Promise<Entry<T> | undefined> {
    return this.#run(() => {
      ensureNames(partition, [key]);
      const row = this.#statements.get.get(partition, key) as Row | undefined;
      return row && toEntry<T>(row);
    });
  }

  list<T>(partition: string, { prefix = '', after = '', limit }: ListOptions = {}): Promise<Entry<T>[]> {
    return this.#run(() => {
      ensureNames(partition);
      // One lower bound, so that the index seeks to it. A space sorts before every character of a key.
      const from = after >= prefix ? `${after} ` : prefix;
      const most = limit === undefined || limit === Infinity ? -1 : Math.max(0, limit);
      const rows = this.#statements.list.all(partition, from, prefix + PAST_EVERY_KEY, most) as Row[];
      return rows.map(toEntry<T>);
    });
  }

  create<T>(partition: string, key: string, value: T): Promise<Entry<T> | undefined> {
    return this.#run(() => {
      ensureNames(partition, [key]);
      const version = randomUUID();
      const { changes } = this.#statements.create.run(partition, key, version, toJson(key, value));
      return changes === 1 ? { key, value, version } : undefined;
    });
  }

  replace<T>(partition: string, key: string, value: T, expected: string): Promise<Entry<T> | undefined> {
    return this.#run(() => {
      ensureNames(partition, [key]);
      const version = randomUUID();
      const { changes } = this.#statements.replace.run(version, toJson(key, value), partition, key, expected);
      return changes === 1 ? { key, value, version } : undefined;
    });
  }

  put<T>(partition: string, items: readonly { key: string; value: T }[]): Promise<void> {
    return this.#run(() => {
      ensureNames(
        partition,
        items.map((item) => item.key),
      );
      if (items.length === 0) return;
      inTransaction(this.#database, () => {
        for (const { key, value } of items) {
          this.#statements.put.run(partition, key, randomUUID(), toJson(key, value));
        }
      });
    });
  }

  delete(partition: string, keys: readonly string[]): Promise<void> {
    return this.#run(() => {
      ensureNames(partition, keys);
      if (keys.length === 0) return;
      inTransaction(this.#database, () => {
        for (const key of keys) this.#statements.delete.run(partition, key);
      });
    });
  }

  close(): Promise<void> {
    if (!this.#closed) this.#database.close();
    this.#closed = true;
    return Promise.resolve();
  }

  /** SQLite answers at once; a failure still has to arrive as a rejection. */
  #run<T>(work: () => T): Promise<T> {
    return new Promise((done) => {
      if (this.#closed) throw new Error(`The store at ${this.#file} is closed.`);
      try {
        done(work());
      } catch (error) {
        throw explain(error, this.#file) ?? error;
      }
    });
  }
}
