import assert from 'node:assert/strict';
import { Random } from '../support/random.js';

const FIRST_SEED = Number(process.env.FUZZ_SEED ?? 1);
const SCALE = Number(process.env.FUZZ_SCALE ?? 1);

/** Runs `check` once per seed. FUZZ_SEED sets the first seed, and FUZZ_SCALE multiplies their number. */
export async function forSeeds(count: number, check: (random: Random) => unknown) {
  for (let seed = FIRST_SEED; seed < FIRST_SEED + count * SCALE; seed++) {
    try {
      await check(new Random(seed));
    } catch (cause) {
      throw new Error(`Failed with FUZZ_SEED=${seed}`, { cause });
    }
  }
}

/** The result, or undefined after an error that matches `clear` and does not hold the secret. Any other is a crash. */
export function unlessRefused<T>(clear: RegExp, action: () => T, secret?: string): T | undefined {
  try {
    return action();
  } catch (error) {
    if (!clear.test(String(error))) throw error;
    if (secret) assert.ok(!String(error).includes(secret), String(error));
    return undefined;
  }
}

export function damagedBytes(random: Random, bytes: Buffer): Buffer {
  const at = random.below(bytes.length);
  const length = 1 + random.below(4);
  const [head, tail] = [bytes.subarray(0, at), bytes.subarray(at + length)];
  const overwritten = [head, random.bytes(length), tail];
  return Buffer.concat(random.pick([[head], [head, tail], [bytes, tail], overwritten, overwritten]));
}

export function damagedText(random: Random, text: string, pieces: readonly string[]): string {
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    const at = random.below(text.length + 1);
    text = text.slice(0, at) + random.text(pieces, 2) + text.slice(at + random.pick([0, 0, 1, 3, 12]));
  }
  return text;
}
