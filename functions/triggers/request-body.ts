import type { HttpRequest } from '@azure/functions';
import { Refusal } from '../../shared/errors.js';

const MOST_BYTES = 1024 * 1024;
const MOST_LEVELS = 64;

export class TooLarge extends Error {
  override readonly message = 'The request body is over the limit of 1 MB.';
}

async function textOf({ headers, body }: HttpRequest): Promise<string> {
  if (Number(headers.get('content-length')) > MOST_BYTES) throw new TooLarge();
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
    if ((size += chunk.length) > MOST_BYTES) throw new TooLarge();
    chunks.push(chunk);
  }
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(Buffer.concat(chunks));
  } catch {
    throw new Refusal('The request body is not UTF-8. Save it in that encoding.');
  }
}

function refuseDepth(value: unknown, levelsLeft: number): void {
  if (typeof value !== 'object' || value === null) return;
  if (levelsLeft === 0) throw new Refusal(`The request body is nested past ${MOST_LEVELS} levels.`);
  for (const inner of Object.values(value)) refuseDepth(inner, levelsLeft - 1);
}

/** The body's JSON, not yet validated. No body counts as an empty object. */
export async function bodyOf(request: HttpRequest): Promise<unknown> {
  const text = await textOf(request);
  let value: unknown;
  try {
    value = text.trim() === '' ? {} : JSON.parse(text);
  } catch (error) {
    // The parser's own message quotes the text, which may hold a password.
    const [where = ''] = / at position \d+/.exec(String(error)) ?? [];
    throw new Refusal(`The request body is not valid JSON${where}.`);
  }
  refuseDepth(value, MOST_LEVELS);
  return value;
}
