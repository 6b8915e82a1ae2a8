import type { HttpRequest } from '@azure/functions';
import { visit } from 'jsonc-parser';
import { Refusal } from '../../shared/errors.js';
import { MAX_DEPTH, MAX_JOB_BYTES } from '../../shared/job/tree.js';

export class TooLarge extends Error {
  override readonly message = 'The request body is over the limit of 1 MB.';
}

async function textOf({ headers, body }: HttpRequest): Promise<string> {
  if (Number(headers.get('content-length')) > MAX_JOB_BYTES) throw new TooLarge();
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
    if ((size += chunk.length) > MAX_JOB_BYTES) throw new TooLarge();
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
  if (levelsLeft === 0) throw new Refusal(`The request body is nested past ${MAX_DEPTH} levels.`);
  for (const inner of Object.values(value)) refuseDepth(inner, levelsLeft - 1);
}

/** `JSON.parse` keeps the last of two, which would quietly drop half of a filter. */
function refuseRepeatedFields(text: string): void {
  const open: Set<string>[] = [];
  visit(text, {
    onObjectBegin: () => void open.push(new Set()),
    onObjectEnd: () => void open.pop(),
    onObjectProperty(name, offset) {
      if (open.at(-1)?.has(name))
        throw new Refusal(`The request body has a field twice, at position ${offset}. Keep one of them.`);
      open.at(-1)?.add(name);
    },
  });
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
  refuseDepth(value, MAX_DEPTH);
  refuseRepeatedFields(text);
  return value;
}
