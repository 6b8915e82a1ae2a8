import { type Environment, readSetting } from '../shared/azure/settings.js';
import { messageOf, Refusal, type RefusalKind } from '../shared/errors.js';
import { neverShow } from '../shared/secrets/redact.js';
import { backoffMs, sleep } from '../shared/util/async.js';
import { isConfidential } from '../shared/util/url.js';

export const KEY_VARIABLE = 'RANGEFERRY_API_KEY';
const TOKEN_VARIABLE = 'RANGEFERRY_API_TOKEN';
const TIMEOUT_MS = 120_000;
/** About a quarter of a minute in all: an app that scaled to zero, or is being updated, is back by then. */
const MOST_READS = 6;
const REFUSALS: Record<number, RefusalKind> = {
  400: 'invalid',
  404: 'not-found',
  409: 'conflict',
  413: 'invalid',
};

/** The value is never repeated, as it may hold the key. */
function baseOf(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !isConfidential(url))
    throw new Refusal(
      '--url must start with https://. Plain http would show the key, and is for 127.0.0.1 only.',
    );
  if (url.username || url.password || url.search)
    throw new Refusal(`--url must be the app's address alone. Put the key in ${KEY_VARIABLE}.`);
  return `${url.origin}${url.pathname.replace(/(\/api)?\/*$/, '')}/api/`;
}

/** A variable that goes into a header. */
export function readCredential(env: Environment, variable: string): string | undefined {
  const value = readSetting(env, variable);
  if (value === undefined) return undefined;
  if (!/^[!-~]+$/.test(value)) throw new Refusal(`${variable} must be printable ASCII, without spaces.`);
  return value;
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Calls the HTTP API of a deployed app, or of `rangeferry serve`. */
export class ApiClient {
  readonly #base: string;
  readonly #headers: Record<string, string>;

  constructor(url: string, env: Environment) {
    this.#base = baseOf(url);
    const key = readCredential(env, KEY_VARIABLE);
    const token = readCredential(env, TOKEN_VARIABLE);
    if (key === undefined)
      throw new Refusal(`--url needs the app's function key. Put it in ${KEY_VARIABLE}.`);
    for (const secret of [key, token ?? '']) neverShow(secret);
    this.#headers = {
      'content-type': 'application/json',
      'x-functions-key': key,
      ...(token !== undefined && { authorization: `Bearer ${token}` }),
    };
  }

  /** Only reads are repeated. */
  async get<T>(path: string, query: object = {}): Promise<T> {
    const given = Object.entries(query).filter(([, value]) => value !== undefined);
    const search = new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)]));
    for (let reads = 1; ; reads++) {
      try {
        return await this.send<T>('GET', `${path}?${search.toString()}`);
      } catch (error) {
        if (error instanceof Refusal || reads === MOST_READS) throw error;
        await sleep(backoffMs(reads - 1, 500, 8000));
      }
    }
  }

  async send<T>(method: string, path: string, body?: object): Promise<T> {
    const { host } = new URL(this.#base);
    const response = await fetch(this.#base + path, {
      method,
      headers: this.#headers,
      body: body && JSON.stringify(body),
      // The key would follow a redirect to any host.
      redirect: 'manual',
      signal: AbortSignal.timeout(TIMEOUT_MS),
    }).catch((error: Error) => {
      throw new Error(`${host} did not answer (${messageOf(error.cause ?? error)}). Check --url.`);
    });
    const { status } = response;
    const answer = parsed(await response.text());
    if (status === 204 || (response.ok && answer !== undefined)) return answer as T;
    if (status === 401 || status === 403) {
      throw new Refusal(
        `${host} refused the sign-in (HTTP ${status}). Check ${KEY_VARIABLE}; ` +
          `an app behind Entra sign-in also needs a current bearer token in ${TOKEN_VARIABLE}.`,
      );
    }
    const { detail } = (answer ?? {}) as { detail?: unknown };
    const message =
      typeof detail === 'string'
        ? detail
        : `${host} answered HTTP ${status}, and not as rangeferry does. Check --url.`;
    throw status >= 500 || status === 429 ? new Error(message) : new Refusal(message, REFUSALS[status]);
  }
}
