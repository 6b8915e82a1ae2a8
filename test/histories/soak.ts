// The histories' part of the soak, and what it prints.
import { type Check, MODES } from './history.js';
import type { Kind } from './kind.js';
import { describeFailure, type Result, type Search, search } from './search.js';

type Options = Omit<Search, 'onResult'>;

function tally(results: Result[], labels: readonly string[], labelOf: (result: Result) => string) {
  const countOf = (label: string) => results.filter((result) => labelOf(result) === label).length;
  return labels.map((label) => `${label} ${countOf(label)}`).join(', ');
}

export function summaryOf(kind: Kind, results: Result[]): string {
  const exitOf = ({ lastExit }: Result) => (typeof lastExit === 'number' ? `exit ${lastExit}` : 'no exit');
  return [
    `${results.filter(({ failure }) => !failure).length} of ${results.length} histories passed`,
    tally(results, kind.topologies, ({ history }) => history.topology),
    tally(results, MODES, ({ history }) => history.setting.mode),
    tally(results, ['harmless', 'harmful'], ({ harmless }) => (harmless ? 'harmless' : 'harmful')),
    tally(results, [...new Set(results.map(exitOf))].sort(), exitOf),
  ].join('; ');
}

function print(result: Result, options: Options) {
  const { seed, seconds, history, lastExit, failure } = result;
  const line = `seed ${seed}, ${seconds.toFixed(0)} s, exit ${lastExit}`;
  if (!failure) return console.log(`ok   ${line}: ${options.kind.describe(history)}`);
  console.log(`FAIL ${line}\n${describeFailure(result, options).replace(/^/gm, '     ')}`);
}

export async function soakHistories(options: Options): Promise<Result[]> {
  const { kind, seeds, atOnce, version } = options;
  const on = ` on ${kind.title}${version ? ` ${version}` : ''}`;
  console.log(`Playing ${seeds.length} histories from seed ${seeds[0]}${on}, ${atOnce} at once.`);
  const results: Result[] = [];
  await search({
    ...options,
    onResult(result) {
      results.push(result);
      print(result, options);
    },
  });
  return results;
}

/** Plays histories on an app whose `check` always passes, until the oracle disputes that check. */
export async function soakWithout(check: Check, options: Options) {
  const { seeds } = options;
  console.log(`Playing up to ${seeds.length} histories from seed ${seeds[0]}, without the check ${check}.`);
  let first: Result | undefined;
  await search({
    ...options,
    without: check,
    shrinkSeconds: 0,
    onResult(result) {
      const caught = result.failure?.disputes.some((dispute) => dispute.check === check) ?? false;
      if (caught && result.seed < (first?.seed ?? Infinity)) first = result;
      if (!caught) print(result, options);
      return caught;
    },
  });
  if (!first) return { caught: false, line: `Without ${check}: NOT caught in ${seeds.length} histories.` };
  console.log(`${options.kind.describe(first.history)}\n${first.failure?.message}`);
  const count = seeds.indexOf(first.seed) + 1;
  return { caught: true, line: `Without ${check}: caught by history ${count} (seed ${first.seed}).` };
}
