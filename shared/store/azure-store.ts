import { randomBytes } from 'node:crypto';
import type { TableClient } from '@azure/data-tables';
import { Refusal } from '../errors.js';
import { AzureBlobs, type BlobId } from './azure-blobs.js';
import { storageClients, type StorageAccount } from './azure-clients.js';
import { AzureTable, MAX_INLINE_BYTES, statusOf, type Row, type StoredRow } from './azure-table.js';
import { ensureFormat, ensureNames, toJson } from './format.js';
import { STORE_FORMAT, type Entry, type ListOptions, type Store } from './store.js';

export type AzureStoreOptions = StorageAccount & {
  /** Of both the table and the container: lower-case letters and digits. Default: `rangeferry`. */
  name?: string;
  /** Called for each storage call, which is what Azure bills. */
  onCall?: (service: 'table' | 'blob') => void;
};

/** No caller can name this partition. */
export const FORMAT_ROW = { partition: '~store', key: 'format' };
/** How many later writes may pass before a write whose reply was lost can no longer be recognised. */
const REMEMBERED_WRITES = 16;
const SWEEP_INTERVAL_MS = 3_600_000;
/** A younger blob without a row may belong to a write that is still under way. */
const ORPHAN_AGE_MS = 3_600_000;
/** Matches no row: the version of a write that was overtaken before its writer heard of it. */
const OVERTAKEN = 'overtaken';

type Base = Pick<StoredRow, 'etag' | 'writes'>;

/** The store that instances share on Azure. Its table and container are created on first use. */
export function openAzureStore(options: AzureStoreOptions): Store {
  return new AzureStore(options);
}

/** A version carries the row's latest write ids, so that a replace can extend them without a read. */
const toVersion = ({ etag, writes }: Base): string => `${writes.join(',')} ${etag}`;

function parseVersion(version: string): Base | undefined {
  const [, writes, etag] = /^(\S+) (W\/".+")$/.exec(version) ?? [];
  return writes && etag ? { etag, writes: writes.split(',') } : undefined;
}

const newWriteId = (): string => randomBytes(8).toString('hex');
const blobOf = (partition: string, row: Row): BlobId => ({
  partition,
  key: row.key,
  write: row.writes[0] ?? '',
});

class AzureStore implements Store {
  readonly #client: TableClient;
  readonly #table: AzureTable;
  readonly #blobs: AzureBlobs;
  /** The blobs that this process has seen in use, by entry: a write then needs no read to clean up. */
  readonly #knownBlobs = new Map<string, BlobId>();
  #opening: Promise<void> | undefined;
  #sweptAt = -Infinity;

  constructor(options: AzureStoreOptions) {
    const { table, container } = storageClients(options, options.name ?? 'rangeferry');
    this.#client = table;
    this.#table = new AzureTable(table, () => options.onCall?.('table'));
    this.#blobs = new AzureBlobs(container, () => options.onCall?.('blob'));
  }

  async get<T>(partition: string, key: string): Promise<Entry<T> | undefined> {
    await this.#ready(partition, [key]);
    return this.#load<T>(partition, await this.#table.get(partition, key));
  }

  async list<T>(partition: string, options: ListOptions = {}): Promise<Entry<T>[]> {
    await this.#ready(partition);
    const rows = await this.#table.list(partition, options);
    const entries: Entry<T>[] = [];
    for (const row of rows) {
      const entry = await this.#load<T>(partition, row);
      if (entry) entries.push(entry);
    }
    // An entry that was deleted while it was read must not make a full page look like the last one.
    const lacking = rows.length === options.limit ? rows.length - entries.length : 0;
    if (lacking === 0) return entries;
    return entries.concat(
      await this.list<T>(partition, { ...options, after: rows.at(-1)?.key, limit: lacking }),
    );
  }

  async create<T>(partition: string, key: string, value: T): Promise<Entry<T> | undefined> {
    const bytes = Buffer.from(toJson(key, value));
    await this.#ready(partition, [key]);
    const version = await this.#write(partition, key, bytes);
    return version === undefined ? undefined : { key, value, version };
  }

  async replace<T>(
    partition: string,
    key: string,
    value: T,
    expected: string,
  ): Promise<Entry<T> | undefined> {
    const bytes = Buffer.from(toJson(key, value));
    await this.#ready(partition, [key]);
    const base = parseVersion(expected);
    const version = base && (await this.#write(partition, key, bytes, base));
    return version === undefined ? undefined : { key, value, version };
  }

  async put<T>(partition: string, items: readonly { key: string; value: T }[]): Promise<void> {
    const values = new Map(items.map(({ key, value }) => [key, Buffer.from(toJson(key, value))]));
    await this.#ready(partition, [...values.keys()]);
    const rows = [...values].map(([key, bytes]) => ({ key, bytes, writes: [newWriteId()] }));
    const small = rows.filter((row) => row.bytes.length <= MAX_INLINE_BYTES);
    const replaced = this.#blobsOf(
      partition,
      small.map((row) => row.key),
    );
    await this.#table.upsert(partition, small);
    await this.#discard(replaced);
    for (const { key, bytes } of rows) {
      if (bytes.length > MAX_INLINE_BYTES) await this.#putLarge(partition, key, bytes);
    }
  }

  async delete(partition: string, keys: readonly string[]): Promise<void> {
    await this.#ready(partition, keys);
    if (keys.length === 0) return;
    await this.#sweepWhenDue();
    const distinct = [...new Set(keys)];
    const replaced = this.#blobsOf(partition, distinct);
    await this.#table.delete(partition, distinct);
    await this.#discard(replaced);
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  #ready(partition: string, keys: readonly string[] = []): Promise<void> {
    ensureNames(partition, keys);
    this.#opening ??= this.#open().catch((error: unknown) => {
      this.#opening = undefined;
      if (statusOf(error) !== 403) throw error;
      throw new Refusal(
        `The storage account at ${this.#client.url} refuses this identity. Grant it the roles "Storage Table Data Contributor" and "Storage Blob Data Contributor", and check the account's firewall. A new role takes some minutes to apply.`,
      );
    });
    return this.#opening;
  }

  /** The format row is written last, so one read tells that everything exists. */
  async #open(): Promise<void> {
    const { partition, key } = FORMAT_ROW;
    const row = await this.#table.get(partition, key).catch((error: unknown) => {
      if (statusOf(error) !== 404) throw error;
    });
    if (row) return ensureFormat(Number(row.bytes?.toString()), `The table ${this.#client.tableName}`);
    await Promise.all([this.#client.createTable(), this.#blobs.createContainer()]);
    const bytes = Buffer.from(String(STORE_FORMAT));
    const result = await this.#table.write(partition, { key, bytes, writes: [newWriteId()] });
    if (typeof result === 'string') await this.#open();
  }

  async #load<T>(partition: string, row: StoredRow | undefined): Promise<Entry<T> | undefined> {
    if (!row) return undefined;
    this.#noteBlob(partition, row);
    const bytes = row.bytes ?? (await this.#blobs.download(blobOf(partition, row)));
    if (bytes) return { key: row.key, value: JSON.parse(bytes.toString()) as T, version: toVersion(row) };
    // A writer removes the blob of the row that it replaces.
    const current = await this.#table.get(partition, row.key);
    if (current?.etag !== row.etag) return this.#load<T>(partition, current);
    throw new Refusal(
      `The blob of the stored entry ${partition}/${row.key} was deleted from the container ${this.#client.tableName}. Restore it, or delete the migration and start it again.`,
    );
  }

  /** Replaces `base`, or creates the row. Resolves to the new version, or to undefined after a conflict. */
  async #write(partition: string, key: string, bytes: Buffer, base?: Base): Promise<string | undefined> {
    const writes = [newWriteId(), ...(base?.writes ?? [])].slice(0, REMEMBERED_WRITES);
    const row: Row = { key, writes, bytes: bytes.length <= MAX_INLINE_BYTES ? bytes : undefined };
    if (!row.bytes) await this.#blobs.upload(blobOf(partition, row), bytes);
    const replaced = this.#blobsOf(partition, [key]);
    const result = await this.#table.write(partition, row, base?.etag);
    let version: string | undefined;
    if (result === 'resent') version = await this.#recognise(partition, row);
    else if (result !== 'refused') version = toVersion({ etag: result.etag, writes });

    if (version !== undefined) await this.#discard(replaced);
    if (version !== undefined && version !== OVERTAKEN) this.#noteBlob(partition, row);
    else if (!row.bytes) await this.#blobs.discard(blobOf(partition, row));
    return version;
  }

  /** Tells whether a write applied although the service refused the SDK's repeat of it. */
  async #recognise(partition: string, written: Row): Promise<string | undefined> {
    const [id = '', previousId = ''] = written.writes;
    const current = await this.#table.get(partition, written.key);
    if (!current) return undefined;
    if (current.writes.includes(id)) return current.writes[0] === id ? toVersion(current) : OVERTAKEN;
    if (current.writes.length < REMEMBERED_WRITES || current.writes.includes(previousId)) return undefined;
    throw new Error(
      `The reply to a write of ${partition}/${written.key} was lost, and the entry has changed too often since to tell whether it applied.`,
    );
  }

  /** Conditional, because a blind write that the SDK repeats could point the row at a blob removed meanwhile. */
  async #putLarge(partition: string, key: string, bytes: Buffer): Promise<void> {
    for (;;) {
      const current = await this.#table.get(partition, key);
      if (current) this.#noteBlob(partition, current);
      if ((await this.#write(partition, key, bytes, current)) !== undefined) return;
    }
  }

  #noteBlob(partition: string, row: Row): void {
    if (!row.bytes) this.#knownBlobs.set(`${partition}/${row.key}`, blobOf(partition, row));
  }

  /** Ask before a write: a blob that is noted later may be newer than the write. */
  #blobsOf(partition: string, keys: readonly string[]): BlobId[] {
    return keys.flatMap((key) => this.#knownBlobs.get(`${partition}/${key}`) ?? []);
  }

  async #discard(blobs: readonly BlobId[]): Promise<void> {
    for (const blob of blobs) {
      const entry = `${blob.partition}/${blob.key}`;
      if (this.#knownBlobs.get(entry) === blob) this.#knownBlobs.delete(entry);
      await this.#blobs.discard(blob);
    }
  }

  /** Learns the blobs in use, and removes those left by a crash or by a writer that had never read the entry. */
  async #sweepWhenDue(): Promise<void> {
    if (Date.now() - this.#sweptAt < SWEEP_INTERVAL_MS) return;
    this.#sweptAt = Date.now();
    for await (const blob of this.#blobs.list()) {
      const row = await this.#table.get(blob.partition, blob.key);
      if (row?.writes[0] === blob.write) this.#noteBlob(blob.partition, row);
      else if (blob.ageMs > ORPHAN_AGE_MS) await this.#blobs.discard(blob);
    }
  }
}
