import type { TokenCredential } from '@azure/identity';
import { SecretClient, type KeyVaultSecret, type SecretClientOptions } from '@azure/keyvault-secrets';
import { messageOf, Refusal } from '../errors.js';
import { cleanSecret, ensureSecretName } from './secret-text.js';
import type { Secrets } from './secrets.js';

/** How long a process goes on using a value that was rotated or disabled, unless it is told to forget it. */
export const MAX_SECRET_AGE_MS = 300_000;
const FETCH_TIMEOUT_MS = 60_000;

interface Cached {
  value: Promise<string>;
  staleAt: number;
}

interface VaultError {
  name?: string;
  code?: string;
  statusCode?: number;
  details?: { error?: { innerError?: { code?: string } } };
}

export class KeyVaultSecrets implements Secrets {
  readonly #client: SecretClient;
  readonly #vault: string;
  readonly #cache = new Map<string, Cached>();

  constructor(vaultUrl: string, credential: TokenCredential, clientOptions?: SecretClientOptions) {
    this.#client = new SecretClient(vaultUrl, credential, clientOptions);
    this.#vault = new URL(vaultUrl).host;
  }

  async get(name: string): Promise<string> {
    ensureSecretName(name);
    const cached = this.#cache.get(name.toLowerCase());
    return (cached && Date.now() < cached.staleAt ? cached : this.#refresh(name)).value;
  }

  forget(name: string): void {
    this.#cache.delete(name.toLowerCase());
  }

  /** The pending call is cached, so that concurrent gets share it. A failure is stale at once. */
  #refresh(name: string): Cached {
    const cached: Cached = {
      staleAt: Date.now() + MAX_SECRET_AGE_MS,
      value: this.#fetch(name).then(
        ({ value, expiresAt }) => {
          cached.staleAt = Math.min(cached.staleAt, expiresAt);
          return value;
        },
        (error: unknown) => {
          if (this.#cache.get(name.toLowerCase()) === cached) this.forget(name);
          throw error;
        },
      ),
    };
    this.#cache.set(name.toLowerCase(), cached);
    return cached;
  }

  async #fetch(name: string): Promise<{ value: string; expiresAt: number }> {
    const subject = `The secret "${name}" in ${this.#vault}`;
    let secret: KeyVaultSecret;
    try {
      secret = await this.#client.getSecret(name, { abortSignal: AbortSignal.timeout(FETCH_TIMEOUT_MS) });
    } catch (error) {
      throw explain(error, subject);
    }
    // Key Vault hands out a secret outside its dates, and leaves the check to its reader.
    const { expiresOn, notBefore } = secret.properties;
    if (expiresOn && expiresOn.getTime() <= Date.now()) {
      throw new Refusal(
        `${subject} expired at ${expiresOn.toISOString()}. Add a new version, or move the date.`,
      );
    }
    if (notBefore && notBefore.getTime() > Date.now()) {
      throw new Refusal(
        `${subject} is not valid until ${notBefore.toISOString()}. Wait, or move its activation date.`,
      );
    }
    const value = cleanSecret(secret.value ?? '');
    if (value === '') throw new Refusal(`${subject} is empty. Add a new version that holds the value.`);
    return { value, expiresAt: expiresOn?.getTime() ?? Infinity };
  }
}

/** The SDK's error is never passed on, not even as a cause: it holds the request, and may quote the reply. */
function explain(error: unknown, subject: string): Error {
  const { name, code, statusCode, details } = error as VaultError;
  const reason = details?.error?.innerError?.code ?? '';
  if (statusCode === 404) {
    return new Refusal(
      `${subject} does not exist. Create it with "az keyvault secret set", or correct the name.`,
    );
  }
  if (statusCode === 403 && reason === 'SecretDisabled') {
    return new Refusal(`${subject} is disabled. Enable it, or add a new version.`);
  }
  if (statusCode === 403 && /^ForbiddenBy(Firewall|Connection)$/.test(reason)) {
    return new Refusal(
      `${subject} is behind the vault's firewall. Allow this network there, or connect through the vault's private endpoint.`,
    );
  }
  if (statusCode === 403) {
    return new Refusal(
      `${subject} may not be read by this identity. Grant it the role "Key Vault Secrets User" on the vault; a new role takes some minutes to apply.`,
    );
  }
  if (statusCode === 401) {
    return new Refusal(
      `${subject} cannot be read: the vault refused the sign-in. Sign in to the vault's tenant.`,
    );
  }
  if (name === 'CredentialUnavailableError' || name === 'AggregateAuthenticationError') {
    return new Error(
      `${subject} cannot be read without a sign-in to Azure. On a laptop run "az login"; on Azure check the app's identity. (${messageOf(error)})`,
    );
  }
  const cause = statusCode === undefined ? (code ?? messageOf(error)) : `HTTP ${statusCode}`;
  return new Error(`${subject} could not be read just now (${cause}). If this lasts, check the vault's URL.`);
}
