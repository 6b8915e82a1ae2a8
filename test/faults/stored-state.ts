import { join } from 'node:path';
import Sqlite from 'libsql';
import type { Migration } from '../../shared/migration/migration.js';
import { openSqliteStore, SQLITE_FILE } from '../../shared/store/sqlite-store.js';
import { tempFolder } from '../support/cli.js';

/** SQLite itself notes every write, in the order in which they took effect and from whichever process. */
const JOURNAL = [
  'CREATE TABLE journal (number INTEGER PRIMARY KEY, part TEXT, key TEXT, value TEXT)',
  ...['INSERT', 'UPDATE'].map(
    (write) => `CREATE TRIGGER journal_${write} AFTER ${write} ON entries WHEN new.part <> 'hosts'
      BEGIN INSERT INTO journal (part, key, value) VALUES (new.part, new.key, new.value); END`,
  ),
];

export interface Write {
  number: number;
  partition: string;
  key: string;
  value: unknown;
}

/** The store of one schedule's migration, and a look into it. */
export class StoredState {
  readonly folder = tempFolder();
  readonly store = openSqliteStore(this.folder);
  /** A connection of its own, since a simulator must know the phase without waiting. */
  readonly #file = new Sqlite(join(this.folder, SQLITE_FILE), { timeout: 30_000 });
  readonly #heads = this.#file.prepare("SELECT value FROM entries WHERE part = 'migrations'");
  #last: string[] | undefined;

  constructor() {
    for (const statement of JOURNAL) this.#file.exec(statement);
  }

  writesAfter(number: number): Write[] {
    const rows = this.#file
      .prepare('SELECT number, part AS partition, key, value FROM journal WHERE number > ? ORDER BY number')
      .all(number) as (Write & { value: string })[];
    return rows.map((row) => ({ ...row, value: JSON.parse(row.value) }));
  }

  head(): Migration | undefined {
    const row = this.#heads.get() as { value: string } | undefined;
    return row && JSON.parse(row.value);
  }

  /** A run that is pending still shows the phase in which the one before it ended. */
  phase(): string | undefined {
    const head = this.head();
    if (head?.state === 'syncing') return 'sync';
    return head?.state === 'running' ? head.phase : undefined;
  }

  /** The head, the ranges that are not done and the sync, a line each. After `close`, as they were then. */
  describe(): string[] {
    if (this.#last) return this.#last;
    const rows = this.#file
      .prepare(
        "SELECT key, value FROM entries WHERE part = 'migrations' OR key LIKE 'range:%' OR key LIKE 'sync%'",
      )
      .all() as { key: string; value: string }[];
    return rows.flatMap(({ key, value }) => {
      const stored = JSON.parse(value);
      return stored.done ? [] : `${key} ${JSON.stringify({ ...stored, samples: undefined })}`;
    });
  }

  async close(): Promise<void> {
    this.#last = this.describe();
    this.#file.close();
    await this.store.close();
  }
}
