import { TableClient } from '@azure/data-tables';
import type { TokenCredential } from '@azure/identity';
import { BlobServiceClient, type ContainerClient } from '@azure/storage-blob';
import { Refusal } from '../errors.js';

/** A connection string holds an account key, so it is taken for Azurite only. */
export type StorageAccount =
  { tableUrl: string; blobUrl: string; credential: TokenCredential } | { connectionString: string };

/** Shorter than the SDK's waits: a lane's lease is running out meanwhile. */
const retryOptions = { retryDelayInMs: 200, maxRetryDelayInMs: 5000 };
const LOOPBACK_HOSTS = ['127.0.0.1', 'localhost', '[::1]'];

/** The table and the container called `name`. Nothing is sent yet. */
export function storageClients(
  account: StorageAccount,
  name: string,
): { table: TableClient; container: ContainerClient } {
  if ('credential' in account) {
    const { tableUrl, blobUrl, credential } = account;
    return {
      table: new TableClient(tableUrl.replace(/\/+$/, ''), name, credential, { retryOptions }),
      container: new BlobServiceClient(blobUrl, credential, { retryOptions }).getContainerClient(name),
    };
  }
  const { connectionString } = account;
  const table = TableClient.fromConnectionString(connectionString, name, {
    retryOptions,
    allowInsecureConnection: true,
  });
  const blobs = BlobServiceClient.fromConnectionString(connectionString, { retryOptions });
  if (![table.url, blobs.url].every((url) => LOOPBACK_HOSTS.includes(new URL(url).hostname))) {
    throw new Refusal(
      'A storage connection string is for Azurite on this machine only. Give a storage account by its URLs and an identity.',
    );
  }
  return { table, container: blobs.getContainerClient(name) };
}
