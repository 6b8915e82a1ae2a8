import type { RestError, TableClient, TransactionAction } from '@azure/data-tables';
import { PAST_EVERY_KEY } from './format.js';
import type { ListOptions } from './store.js';

/** A property holds 64 KB and an entity 1 MB. Values travel as binary, which the service never reinterprets. */
const PROPERTY_BYTES = 60_000;
export const MAX_INLINE_BYTES = 8 * PROPERTY_BYTES;
const MAX_PAGE_ROWS = 1000;
const MAX_TRANSACTION_ROWS = 100;
/** A transaction holds 4 MB on the wire: this much in base64, and the headers of 100 operations. */
const MAX_TRANSACTION_BYTES = 2_500_000;
const PARALLEL_DELETES = 10;
const CALL_TIMEOUT_MS = 60_000;

/** One entry as the table holds it. */
export interface Row {
  key: string;
  /** The ids of the latest writes, newest first. */
  writes: string[];
  /** The JSON text; undefined when it is in the blob of the newest write. */
  bytes: Buffer | undefined;
}

export interface StoredRow extends Row {
  etag: string;
}

/** `resent` means that an earlier attempt may have applied, and that the service refused only its repeat. */
export type WriteResult = { etag: string } | 'refused' | 'resent';

type Entity = Record<string, unknown>;

export function statusOf(error: unknown): number | undefined {
  return error instanceof Error ? (error as { statusCode?: number }).statusCode : undefined;
}

/** A table that was deleted also answers 404, and must not pass for an empty one. */
function isMissingRow(error: unknown): boolean {
  return statusOf(error) === 404 && !String(error).includes('TableNotFound');
}

function toEntity(partitionKey: string, row: Row): Entity & { partitionKey: string; rowKey: string } {
  const parts: Entity = {};
  for (let index = 0; row.bytes && index * PROPERTY_BYTES < row.bytes.length; index++) {
    const part = row.bytes.subarray(index * PROPERTY_BYTES, (index + 1) * PROPERTY_BYTES);
    parts[`part${index}`] = { type: 'Binary', value: part.toString('base64') };
  }
  return { partitionKey, rowKey: row.key, writes: row.writes.join(','), ...parts };
}

function toRow(entity: Entity): StoredRow {
  const parts: Uint8Array[] = [];
  while (entity[`part${parts.length}`]) parts.push(entity[`part${parts.length}`] as Uint8Array);
  return {
    key: entity.rowKey as string,
    etag: entity.etag as string,
    writes: (entity.writes as string).split(','),
    bytes: parts.length > 0 ? Buffer.concat(parts) : undefined,
  };
}

function* batches<T>(
  items: readonly T[],
  most: number,
  bytesOf: (item: T) => number = () => 0,
): Generator<T[]> {
  let batch: T[] = [];
  let bytes = 0;
  for (const item of items) {
    if (batch.length === most || bytes + bytesOf(item) > MAX_TRANSACTION_BYTES) {
      yield batch;
      batch = [];
      bytes = 0;
    }
    batch.push(item);
    bytes += bytesOf(item);
  }
  if (batch.length > 0) yield batch;
}

const quote = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** Rows in Table Storage, within its limits on properties, pages and transactions. */
export class AzureTable {
  readonly #client: TableClient;
  readonly #attempts = new WeakMap<object, number>();

  constructor(client: TableClient, onCall: () => void) {
    this.#client = client;
    client.pipeline.addPolicy(
      {
        name: 'countAttempts',
        sendRequest: (request, next) => {
          onCall();
          this.#attempts.set(request, (this.#attempts.get(request) ?? 0) + 1);
          // The SDK would wait for ever on a connection that went silent.
          request.abortSignal = AbortSignal.timeout(CALL_TIMEOUT_MS);
          return next(request);
        },
      },
      { afterPhase: 'Retry' },
    );
  }

  async get(partition: string, key: string): Promise<StoredRow | undefined> {
    try {
      return toRow(await this.#client.getEntity<Entity>(partition, key));
    } catch (error) {
      if (isMissingRow(error)) return undefined;
      throw error;
    }
  }

  /** The service may cut any page short, even to nothing: only a missing continuation ends the list. */
  async list(
    partition: string,
    { prefix = '', after = '', limit = Infinity }: ListOptions,
  ): Promise<StoredRow[]> {
    const from = after >= prefix ? `gt ${quote(after)}` : `ge ${quote(prefix)}`;
    const filter = `PartitionKey eq ${quote(partition)} and RowKey ${from} and RowKey lt ${quote(prefix + PAST_EVERY_KEY)}`;
    const rows: StoredRow[] = [];
    if (limit <= 0) return rows;
    const pages = this.#client
      .listEntities<Entity>({ queryOptions: { filter } })
      .byPage({ maxPageSize: Math.min(limit, MAX_PAGE_ROWS) });
    for await (const page of pages) {
      rows.push(...page.map(toRow));
      if (rows.length >= limit) return rows.slice(0, limit);
    }
    return rows;
  }

  /** Replaces the row that has `etag`; without one, creates the row. */
  async write(partition: string, row: Row, etag?: string): Promise<WriteResult> {
    const entity = toEntity(partition, row);
    try {
      const reply = await (etag === undefined
        ? this.#client.createEntity(entity)
        : this.#client.updateEntity(entity, 'Replace', { etag }));
      return { etag: reply.etag ?? '' };
    } catch (error) {
      const isRefused =
        etag === undefined
          ? statusOf(error) === 409 && !String(error).includes('TableBeingDeleted')
          : statusOf(error) === 412 || isMissingRow(error);
      if (!isRefused) throw error;
      const request = (error as RestError).request;
      return request && this.#attempts.get(request) === 1 ? 'refused' : 'resent';
    }
  }

  /** The keys must be distinct. */
  async upsert(partition: string, rows: readonly Row[]): Promise<void> {
    for (const batch of batches(rows, MAX_TRANSACTION_ROWS, (row) => row.bytes?.length ?? 0)) {
      const entities = batch.map((row) => toEntity(partition, row));
      const [only] = entities;
      if (only && entities.length === 1) await this.#client.upsertEntity(only, 'Replace');
      else await this.#client.submitTransaction(entities.map((entity) => ['upsert', entity, 'Replace']));
    }
  }

  /** The keys must be distinct. */
  async delete(partition: string, keys: readonly string[]): Promise<void> {
    for (const batch of batches(keys, MAX_TRANSACTION_ROWS)) {
      if (await this.#deleteTogether(partition, batch)) continue;
      if (batch.length === 1) continue;
      for (const group of batches(batch, PARALLEL_DELETES)) {
        await Promise.all(group.map((key) => this.#deleteTogether(partition, [key])));
      }
    }
  }

  /** False when one of the rows is absent, which undoes the whole transaction. */
  async #deleteTogether(partitionKey: string, keys: string[]): Promise<boolean> {
    const [only] = keys;
    try {
      if (only !== undefined && keys.length === 1) await this.#client.deleteEntity(partitionKey, only);
      else {
        await this.#client.submitTransaction(
          keys.map((rowKey): TransactionAction => ['delete', { partitionKey, rowKey }]),
        );
      }
      return true;
    } catch (error) {
      if (isMissingRow(error)) return false;
      throw error;
    }
  }
}
