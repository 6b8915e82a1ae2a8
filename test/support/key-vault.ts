import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { makeCertificate } from '../../local/servers/certificate.js';
import { KeyVaultSecrets } from '../../shared/secrets/key-vault-secrets.js';

export const VAULT_TOKEN = 'token-for-the-test-vault';
const CHALLENGE =
  'Bearer authorization="https://login.example.invalid/00000000-0000-0000-0000-000000000000", resource="https://vault.azure.net"';

interface Dates {
  expiresOn?: Date;
  notBefore?: Date;
}

interface Failure {
  status: number;
  innerCode?: string;
}

/** The real client, trusting the double's CA. `address` is JSON, so a child process can call this too. */
export function connectToVault(address: { url: string; ca: string }, token = VAULT_TOKEN): KeyVaultSecrets {
  const credential = { getToken: async () => ({ token, expiresOnTimestamp: Date.now() + 3_600_000 }) };
  return new KeyVaultSecrets(address.url, credential, {
    tlsOptions: { ca: address.ca },
    disableChallengeResourceVerification: true,
    retryOptions: { retryDelayInMs: 1, maxRetryDelayInMs: 5 },
  });
}

/** An HTTPS server on loopback that answers Key Vault's sign-in challenge and its call to get a secret. */
export async function startKeyVault(initial: Record<string, string> = {}) {
  const { ca, cert, key } = await makeCertificate();
  const secrets = new Map<string, Dates & { value: string; enabled: boolean }>();
  let failure: Failure | undefined;
  let reads = 0;

  function answer(request: IncomingMessage, response: ServerResponse) {
    const send = (status: number, body: unknown, headers = {}) => {
      response
        .writeHead(status, { 'content-type': 'application/json', ...headers })
        .end(JSON.stringify(body));
    };
    const refuse = ({ status, innerCode }: Failure, headers = {}) => {
      const code = { 401: 'Unauthorized', 403: 'Forbidden', 404: 'SecretNotFound', 429: 'Throttled' }[status];
      send(status, { error: { code, message: 'Refused.', innererror: { code: innerCode } } }, headers);
    };
    if (request.headers.authorization !== `Bearer ${VAULT_TOKEN}`) {
      return refuse({ status: 401 }, { 'www-authenticate': CHALLENGE });
    }
    reads++;
    if (failure) return refuse(failure);
    const name = /^\/secrets\/([^/?]+)/.exec(request.url ?? '')?.[1] ?? '';
    const secret = secrets.get(name.toLowerCase());
    if (!secret) return refuse({ status: 404 });
    if (!secret.enabled) return refuse({ status: 403, innerCode: 'SecretDisabled' });
    const seconds = (date?: Date) => date && Math.floor(date.getTime() / 1000);
    send(200, {
      value: secret.value,
      id: `https://${request.headers.host}/secrets/${name}/1`,
      attributes: { enabled: true, exp: seconds(secret.expiresOn), nbf: seconds(secret.notBefore) },
    });
  }

  const server = createServer({ cert, key }, answer).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const address = { url: `https://127.0.0.1:${(server.address() as AddressInfo).port}`, ca };
  const vault = {
    address,
    /** A ready client. `connectToVault(vault.address)` makes another, with an empty cache. */
    secrets: connectToVault(address),
    /** Creates a secret, or rotates it. */
    set(name: string, value: string, dates: Dates = {}) {
      secrets.set(name.toLowerCase(), { value, enabled: true, ...dates });
    },
    disable(name: string) {
      secrets.get(name.toLowerCase())!.enabled = false;
    },
    /** Fails every read in this way, until it is called with nothing. */
    failWith(next?: Failure) {
      failure = next;
    },
    /** How many signed-in requests have arrived. */
    reads: () => reads,
    async stop() {
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
  for (const [name, value] of Object.entries(initial)) vault.set(name, value);
  return vault;
}

export type TestKeyVault = Awaited<ReturnType<typeof startKeyVault>>;
