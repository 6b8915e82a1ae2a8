import { parseForShow } from '../views/text.js';

const KEY_ITEM = 'rangeferry-key';
const TIMEOUT_MS = 60_000;

const WRONG_KEY = 'The app did not accept this key.';
/** Fires `change` when the key is kept or forgotten. */
export const keyEvents = new EventTarget();

export function keptKey(): string | undefined {
  return sessionStorage.getItem(KEY_ITEM) ?? undefined;
}

export function keepKey(key: string | undefined): void {
  if (key === undefined) sessionStorage.removeItem(KEY_ITEM);
  else sessionStorage.setItem(KEY_ITEM, key);
  keyEvents.dispatchEvent(new Event('change'));
}

interface Call {
  method?: 'POST' | 'PATCH';
  /** A string is JSON already. */
  body?: object | string;
  key?: string;
}

/** Something in front of the app may have answered in its place, with a page of its own. */
function detailOf(status: number, text: string): string {
  const unexplained = `The app answered with HTTP status ${status}.`;
  try {
    return parseForShow<{ detail?: string }>(text).detail ?? unexplained;
  } catch {
    return unexplained;
  }
}

/** Calls the API at `path` under /api/. What it throws is fit to be shown. */
export async function api<T>(path: string, { method, body, key = keptKey() }: Call = {}): Promise<T> {
  const [{ ok, status }, text] = await fetch(`/api/${path}`, {
    method,
    headers: { 'x-functions-key': key ?? '', 'content-type': 'application/json' },
    body: typeof body === 'object' ? JSON.stringify(body) : body,
    // The key would follow a redirect.
    redirect: 'error',
    signal: AbortSignal.timeout(TIMEOUT_MS),
  })
    .then(async (response) => [response, await response.text()] as const)
    .catch((cause: unknown) => {
      throw new Error('The app does not answer. Check that it is running, and your connection.', { cause });
    });
  if (status === 401 && key === keptKey()) keepKey(undefined);
  if (!ok) throw new Error(status === 401 ? WRONG_KEY : detailOf(status, text));
  return parseForShow<T>(text);
}
