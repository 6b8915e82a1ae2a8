import { BsonType, type RawValue } from './raw-bson.js';

const EXPONENT_BIAS = 6176;
const MOST_COEFFICIENT = 10n ** 34n - 1n;

export function doubleText(value: number): string {
  return String(Number.isInteger(value) ? BigInt(value) : value);
}

/** The text of `coefficient` / 10^`places`, a fraction whose last digit is not 0. */
function fractionText(coefficient: bigint, places: number): string {
  const fives = 5n ** BigInt(places);
  const numerator = coefficient / fives;
  const isDouble = coefficient % fives === 0n && BigInt(Number(numerator)) === numerator;
  return isDouble ? doubleText(Number(numerator) / 2 ** places) : `${coefficient}/1e${places}`;
}

/** Reads IEEE 754's decimal128, in which a coefficient of more than 34 digits stands for zero. */
function decimalText(bytes: Buffer): string {
  const high = bytes.readBigUInt64LE(8);
  const sign = high >> 63n ? -1n : 1n;
  const combination = Number((high >> 58n) & 0x1fn);
  if (combination === 0x1f) return doubleText(NaN);
  if (combination === 0x1e) return doubleText(Number(sign) * Infinity);
  let coefficient = (BigInt.asUintN(49, high) << 64n) | bytes.readBigUInt64LE();
  if (combination >= 0x18 || coefficient === 0n || coefficient > MOST_COEFFICIENT) return '0';
  let exponent = Number((high >> 49n) & 0x3fffn) - EXPONENT_BIAS;
  for (; coefficient % 10n === 0n; exponent++) coefficient /= 10n;
  coefficient *= sign;
  return exponent < 0 ? fractionText(coefficient, -exponent) : `${coefficient}${'0'.repeat(exponent)}`;
}

/** The same text for numbers of exactly the same value, whatever their types. The double 0.1 is not the decimal 0.1. */
export function exactNumberText({ type, bytes }: RawValue): string {
  if (type === BsonType.int) return String(bytes.readInt32LE());
  if (type === BsonType.long) return String(bytes.readBigInt64LE());
  return type === BsonType.double ? doubleText(bytes.readDoubleLE()) : decimalText(bytes);
}
