// Each side adds the hashes of its keys into buckets. Every hash is positive, so where the target lacks any of the
// source's keys a bucket's sums differ for certain, and only the keys of such buckets need to be looked up.
import { crc32 } from 'node:zlib';
import type { Counts } from '../ranges/range.js';

const BUCKETS = 64;
/** Keeps a bucket's sum exact up to 2^31 keys. */
const HASH_BITS = 22;
const NAMES = Array.from({ length: BUCKETS }, (_, bucket) => `#${bucket}`);

/** 32 bits. A checksum alone would keep the patterns of keys that count up. */
function hashOf(key: string, seed = 0): number {
  let hash = crc32(key) ^ seed;
  for (let round = 0; round < 2; round++) hash = Math.imul(hash ^ (hash >>> 16), 0x45d9f3b);
  return (hash ^ (hash >>> 16)) >>> 0;
}

export function bucketOf(key: string): number {
  return hashOf(key) % BUCKETS;
}

export function sumKeys(keys: readonly string[]): Counts {
  const sums: Counts = {};
  for (const key of keys) {
    const hash = hashOf(key);
    const name = NAMES[hash % BUCKETS] ?? '';
    sums[name] = (sums[name] ?? 0) + (hash >>> (32 - HASH_BITS)) + 1;
  }
  return sums;
}

export function unevenBuckets(a: Counts, b: Counts): number[] {
  return NAMES.flatMap((name, bucket) => ((a[name] ?? 0) === (b[name] ?? 0) ? [] : [bucket]));
}

/** True for about that share of all keys. The same seed picks the same ones, so a resume changes nothing. */
export function isSampled(key: string, share: number, seed: number): boolean {
  return hashOf(key, seed) < share * 2 ** 32;
}
