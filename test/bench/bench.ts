import type { CassandraData } from './cassandra-data.js';
import type { MongoData } from './mongo-data.js';

/** What a section of the benchmark works with. Servers start when first asked for. */
export interface Bench {
  full: boolean;
  spark: boolean;
  repeats: number;
  /** The full size, or a fifth of it. */
  size(full: number): number;
  /** How long a run under a budget lasts. */
  seconds: number;
  mongo(): Promise<MongoData>;
  cassandra(): Promise<CassandraData>;
}

export const MEMORY = { unit: 'MB', atMost: 256 };

/** RU/s from the first charge to the last, and in the busiest five seconds, from `[ms, RU]` for each 50 ms. */
export function ratesOf(timeline: [number, number][]) {
  const ru = (from: number, to: number) =>
    timeline.reduce((sum, [at, charge]) => sum + (at >= from && at < to ? charge : 0), 0);
  const seconds = (timeline.at(-1)![0] - timeline[0][0] + 50) / 1000;
  return {
    seconds,
    mean: ru(0, Infinity) / seconds,
    peak: Math.max(...timeline.map(([at]) => ru(at, at + 5000))) / 5,
  };
}
