import { type Bench, MEMORY } from './bench.js';
import { type Contestants, race } from './processes.js';
import { ratios, record } from './results.js';

export const BARE = 'bare loop';
export const OURS = 'rangeferry';
export const VERIFY = 'rangeferry verify';

type Results = Awaited<ReturnType<typeof race>>;

/** Races one workload, and records every time, and rangeferry's against the bare loop's. */
export async function contest(
  bench: Bench,
  label: string,
  contestants: Contestants,
  judge: () => Promise<void>,
  atMost?: number,
) {
  const of = await race(contestants, bench.repeats, judge);
  const names = Object.keys(contestants);
  for (const name of names) record(`${label}: ${name}`, of(name), { unit: 's' });
  record(`${label}: time against the bare loop`, ratios(of(OURS), of(BARE)), { atMost });
  record(`${label}: CPU against the bare loop`, ratios(of(OURS, 'cpuSeconds'), of(BARE, 'cpuSeconds')));
  for (const name of names.filter((each) => each.startsWith(OURS)))
    record(`${label}: peak memory of ${name}`, Math.max(...of(name, 'megabytes')), MEMORY);
  return of;
}

export function recordGrowth(database: string, all: Results, tenth: Results) {
  record(`${database}: ten times the data, time`, ratios(all(OURS), tenth(OURS)), { atMost: 11 });
  record(
    `${database}: ten times the data, memory`,
    ratios(all(OURS, 'megabytes'), tenth(OURS, 'megabytes')),
    { atMost: 1.15 },
  );
}
