import { Refusal } from '../errors.js';

export type Environment = Readonly<Record<string, string | undefined>>;

/** The app settings that the deployed code reads. The templates in infra/ provide each of them. */
export const SETTINGS = {
  keyVaultUrl: 'RANGEFERRY_KEY_VAULT_URL',
  tableUrl: 'RANGEFERRY_TABLE_URL',
  blobUrl: 'RANGEFERRY_BLOB_URL',
  clientId: 'AZURE_CLIENT_ID',
} as const;

/** Set by Azure itself, where a managed identity is at hand. */
export const PLATFORM_SETTINGS = {
  identityEndpoint: 'IDENTITY_ENDPOINT',
  identityHeader: 'IDENTITY_HEADER',
} as const;

/** An empty setting counts as absent. */
export function readSetting(env: Environment, name: string): string | undefined {
  return env[name]?.trim() || undefined;
}

/** A setting that must be a service's address. A wrong value is not repeated: it may hold a key. */
export function readServiceUrl(env: Environment, name: string, example: string): string {
  const value = readSetting(env, name);
  if (value === undefined) throw new Refusal(`${name} is not set. Set it to a URL like ${example}`);
  const url = URL.canParse(value) ? new URL(value) : undefined;
  if (url?.protocol !== 'https:' || url.href !== `${url.origin}/`) {
    throw new Refusal(`${name} must be an https URL with nothing after the host, like ${example}`);
  }
  return url.origin;
}
