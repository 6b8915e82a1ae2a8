import * as z from 'zod';
import type { LowerBound } from './id-order.js';
import { MalformedBson, packValue, type RawValue, unpackValue } from './raw-bson.js';

/** The documents with an `_id` in [`from`, `to`) that match `where`. */
export interface Bounds {
  from?: RawValue;
  to?: RawValue;
  where?: RawValue;
  /** `where` is a stretch of another index, which is quicker to go by than `_id`'s. */
  indexed?: boolean;
}

/** Node's decoder passes over foreign characters, which would move a bound without a word. */
function unpackExactly(text: string): RawValue {
  const value = unpackValue(text);
  if (packValue(value) !== text) throw new MalformedBson('a stored key is damaged');
  return value;
}

const packed = z.string().transform(unpackExactly).optional();
const boundsSchema = z.strictObject({
  from: packed,
  to: packed,
  where: packed,
  indexed: z.boolean().optional(),
});

export function packBounds({ from, to, where, indexed }: Bounds): string {
  const pack = (value: RawValue | undefined): string | undefined => value && packValue(value);
  return JSON.stringify({ from: pack(from), to: pack(to), where: pack(where), indexed });
}

export function unpackBounds(text: string): Bounds {
  try {
    return boundsSchema.parse(JSON.parse(text));
  } catch {
    throw new MalformedBson("a range's stored bounds cannot be read");
  }
}

export function packCursor({ value, inclusive }: LowerBound): string {
  return (inclusive ? '=' : '>') + packValue(value);
}

export function unpackCursor(text: string): LowerBound {
  if (!/^[=>]/.test(text)) throw new MalformedBson("a range's stored cursor cannot be read");
  return { value: unpackExactly(text.slice(1)), inclusive: text.startsWith('=') };
}
