import { join } from 'node:path';
import Sqlite from 'libsql';
import type { Migration } from '../../shared/migration/migration.js';
import { openSqliteStore, SQLITE_FILE } from '../../shared/store/sqlite-store.js';
import { tempFolder } from '../support/cli.js';

/** The store of one schedule's migration, and a look into it. */
export class StoredState {
  readonly folder = tempFolder();
  readonly store = openSqliteStore(this.folder);
  /** A connection of its own, since a simulator must know the phase without waiting. */
  readonly #file = new Sqlite(join(this.folder, SQLITE_FILE), { timeout: 30_000 });
  readonly #heads = this.#file.prepare("SELECT value FROM entries WHERE part = 'migrations'");
  #last: string[] | undefined;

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
