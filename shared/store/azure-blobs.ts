import { buffer } from 'node:stream/consumers';
import type { ContainerClient } from '@azure/storage-blob';
import { statusOf } from './azure-table.js';

const TRANSFER_TIMEOUT_MS = 180_000;

/** Names the value of one write. A blob is never changed, so a reader gets all of a value or none. */
export interface BlobId {
  partition: string;
  key: string;
  write: string;
}

/** No slashes: a key may be `..`, which a URL would resolve. */
const nameOf = ({ partition, key, write }: BlobId): string => `${partition},${key},${write}`;
const inTime = (): { abortSignal: AbortSignal } => ({
  abortSignal: AbortSignal.timeout(TRANSFER_TIMEOUT_MS),
});

/** The values that are too large for a table row. */
export class AzureBlobs {
  readonly #container: ContainerClient;
  readonly #onCall: () => void;

  constructor(container: ContainerClient, onCall: () => void) {
    this.#container = container;
    this.#onCall = onCall;
  }

  async createContainer(): Promise<void> {
    this.#onCall();
    await this.#container.createIfNotExists(inTime());
  }

  async upload(id: BlobId, bytes: Buffer): Promise<void> {
    this.#onCall();
    await this.#container.getBlockBlobClient(nameOf(id)).upload(bytes, bytes.length, inTime());
  }

  async download(id: BlobId): Promise<Buffer | undefined> {
    this.#onCall();
    try {
      const reply = await this.#container.getBlobClient(nameOf(id)).download(0, undefined, inTime());
      return reply.readableStreamBody && (await buffer(reply.readableStreamBody));
    } catch (error) {
      if (statusOf(error) === 404) return undefined;
      throw error;
    }
  }

  /** Never fails: the write that made the blob useless has succeeded, and a sweep removes what stays. */
  async discard(id: BlobId): Promise<void> {
    this.#onCall();
    await this.#container.deleteBlob(nameOf(id), inTime()).catch(() => undefined);
  }

  async *list(): AsyncGenerator<BlobId & { ageMs: number }> {
    this.#onCall();
    for await (const { name, properties } of this.#container.listBlobsFlat(inTime())) {
      const [partition, key, write] = name.split(',');
      const ageMs = Date.now() - properties.lastModified.getTime();
      if (partition && key && write) yield { partition, key, write, ageMs };
    }
  }
}
