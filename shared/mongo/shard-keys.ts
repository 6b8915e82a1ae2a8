import type { KeyCandidate } from '../database/tuning.js';
import type { IndexSpec } from './index-spec.js';
import { pathsOf } from './index-spec.js';
import { identity } from './keys.js';
import { BsonType, fieldsOf, type RawValue } from './raw-bson.js';
import { keyText } from './reshaping.js';
import type { RawDocument } from './raw-document.js';

export const MOST_SHARD_KEY_BYTES = 2048;
const MOST_LEVELS = 3;
const MOST_FIELDS = 500;
const CANDIDATES = 5;
const HOTTEST = 3;
/** With this many values, any number of partitions can be filled evenly. */
const ENOUGH_VALUES = 200;

/** How often each value of one field occurs. */
export class Tally {
  readonly #counts = new Map<string, { value: RawValue; count: number }>();
  total = 0;

  add(value: RawValue): void {
    const key = identity(value);
    const entry = this.#counts.get(key) ?? { value, count: 0 };
    this.#counts.set(key, entry);
    entry.count++;
    this.total++;
  }

  get distinct(): number {
    return this.#counts.size;
  }

  /** The most frequent of the values that repeat, as shares of `among` documents. */
  hottest(among: number): KeyCandidate['hottest'] {
    return [...this.#counts.values()]
      .filter(({ count }) => count > 1)
      .sort((a, b) => b.count - a.count)
      .slice(0, HOTTEST)
      .map(({ value, count }) => ({ value: shown(value), share: rounded(count / among) }));
  }
}

function rounded(share: number): number {
  return Math.round(share * 1000) / 1000;
}

function shown(value: RawValue): string {
  const text = keyText(value) ?? (value.type === BsonType.null ? 'null' : `(BSON type ${value.type})`);
  return text.length > 40 ? `${text.slice(0, 40)}...` : text;
}

function tallyFields(document: Buffer, prefix: string, levels: number, tallies: Map<string, Tally>): void {
  for (const field of fieldsOf(document)) {
    const name = field.name.toString();
    if (/^$|^\$|\./.test(name) || field.type === BsonType.array) continue;
    const path = prefix + name;
    if (field.type === BsonType.object && path !== '_id') {
      if (levels > 1) tallyFields(field.bytes, `${path}.`, levels - 1, tallies);
    } else if (field.bytes.length <= MOST_SHARD_KEY_BYTES) {
      if (!tallies.has(path) && tallies.size < MOST_FIELDS) tallies.set(path, new Tally());
      tallies.get(path)?.add(field);
    }
  }
}

/** A missing key costs documents and a lost unique index costs a guarantee, so those weigh most. */
function scoreOf(candidate: Omit<KeyCandidate, 'score'>, sampled: number): number {
  const { field, presence, distinct, hottest, indexed, keepsUniqueIndexes } = candidate;
  const variety = Math.min(1, Math.log(distinct) / Math.log(Math.max(2, Math.min(sampled, ENOUGH_VALUES))));
  const evenness = 1 - (hottest[0]?.share ?? 0);
  // `_id` spreads well and never changes, but only look-ups by it stay within one partition.
  const use = indexed ? 1 : field === '_id' ? 0.8 : 0.6;
  return Math.round(100 * presence ** 20 * variety * evenness * use * (keepsUniqueIndexes ? 1 : 0.3));
}

/** The best fields for a shard key, best first. */
export function rankShardKeys(sample: RawDocument[], indexes: IndexSpec[]): KeyCandidate[] {
  const tallies = new Map<string, Tally>();
  for (const { bytes } of sample) tallyFields(bytes, '', MOST_LEVELS, tallies);
  const unique = indexes.filter(({ options }) => options.unique);
  const candidates = [...tallies].map(([field, tally]) => {
    const facts = {
      presence: rounded(tally.total / sample.length),
      distinct: tally.distinct,
      indexed: indexes.some((index) => pathsOf(index)[0] === field),
      keepsUniqueIndexes: unique.every((index) => pathsOf(index).includes(field)),
      hottest: tally.hottest(sample.length),
    };
    return { field, score: scoreOf({ field, ...facts }, sample.length), ...facts };
  });
  return candidates
    .filter(({ score }) => score > 0)
    .sort((a, b) => b.score - a.score)
    .slice(0, CANDIDATES);
}
