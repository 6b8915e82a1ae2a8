// The Azure SDKs are imported on demand: a command that needs none of them starts much sooner.
import type { TokenCredential } from '@azure/identity';
import { EnvironmentSecrets } from '../secrets/environment-secrets.js';
import type { Secrets } from '../secrets/secrets.js';
import type { Store } from '../store/store.js';
import { readServiceUrl, readSetting, SETTINGS, type Environment } from './settings.js';

/** One credential for each environment, because it holds the token cache. */
const credentials = new WeakMap<Environment, TokenCredential>();

async function credentialFor(env: Environment): Promise<TokenCredential> {
  const { azureCredential } = await import('./credential.js');
  const credential = credentials.get(env) ?? azureCredential(env);
  credentials.set(env, credential);
  return credential;
}

/** Key Vault when its URL is set, else the environment's variables. */
export async function openSecrets(env: Environment): Promise<Secrets> {
  if (readSetting(env, SETTINGS.keyVaultUrl) === undefined) return new EnvironmentSecrets(env);
  const url = readServiceUrl(env, SETTINGS.keyVaultUrl, 'https://NAME.vault.azure.net');
  const { KeyVaultSecrets } = await import('../secrets/key-vault-secrets.js');
  return new KeyVaultSecrets(url, await credentialFor(env));
}

export async function openAzureStoreFrom(env: Environment): Promise<Store> {
  const tableUrl = readServiceUrl(env, SETTINGS.tableUrl, 'https://NAME.table.core.windows.net');
  const blobUrl = readServiceUrl(env, SETTINGS.blobUrl, 'https://NAME.blob.core.windows.net');
  const { openAzureStore } = await import('../store/azure-store.js');
  return openAzureStore({ tableUrl, blobUrl, credential: await credentialFor(env) });
}

/** An access token, for a database that signs in through Microsoft Entra. */
export async function entraToken(
  env: Environment,
  scope: string,
): Promise<{ token: string; expiresOnTimestamp: number }> {
  const credential = await credentialFor(env);
  const issued = await credential.getToken(scope);
  if (!issued) throw new Error(`Microsoft Entra gave no token for ${scope}.`);
  return { token: issued.token, expiresOnTimestamp: issued.expiresOnTimestamp };
}
