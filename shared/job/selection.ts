import type { DatasetName, Selected } from '../database/database.js';
import { fullName, parseName } from '../database/names.js';
import { Refusal } from '../errors.js';
import { captures, patternFor, piecesOf } from './pattern.js';
import type { DatasetSettings, Job } from './schema.js';

export function isExact(pattern: string): boolean {
  return piecesOf(pattern).length === 1;
}

/** Of names that differ only in how an accent is encoded, an exact pattern means the one that is written like it. */
function matching(pattern: string, available: DatasetName[]): DatasetName[] {
  const parts = parseName(pattern);
  const [database, name] = [piecesOf(parts.database), piecesOf(parts.name)];
  const alike = available.filter((each) => captures(database, each.database) && captures(name, each.name));
  const same = alike.filter((each) => each.database === database[0] && each.name === name[0]);
  return isExact(pattern) && same.length > 0 ? same : alike;
}

/** A lone `*` keeps the whole name; among other text it stands for what the same `*` matched in `from`. */
function rename(from: string, to: string, text: string): string {
  const found = to === '*' ? [] : (captures(piecesOf(from), text) ?? []);
  return piecesOf(to).reduce((name, piece) => name + (found.shift() ?? text) + piece);
}

function targetOf(settings: DatasetSettings, source: DatasetName): DatasetName {
  if (settings.to === undefined) return source;
  const from = parseName(settings.from);
  const to = parseName(settings.to);
  return {
    database: rename(from.database, to.database, source.database),
    name: rename(from.name, to.name, source.name),
  };
}

export function wantsDatabase(job: Pick<Job, 'datasets'>, database: string): boolean {
  return job.datasets.some((settings) => captures(piecesOf(parseName(settings.from).database), database));
}

function nothingMatches(
  index: number,
  pattern: string,
  available: DatasetName[],
  excluded: boolean,
): Refusal {
  const field = `datasets[${index}].from`;
  if (excluded) return new Refusal(`${field}: all that "${pattern}" matches is excluded. Narrow "exclude".`);
  const names = available.map(fullName).sort().map(patternFor);
  const hint =
    names.length === 0
      ? "Check the name (capitals count) and that the source's user may list and read it."
      : `Capitals count; it has ${names.slice(0, 10).join(', ')}${names.length > 10 ? ' and more' : ''}.`;
  return new Refusal(`${field}: "${pattern}" matches nothing in the source. ${hint}`);
}

/** An entry that names a dataset exactly goes before any wildcard, and an earlier wildcard before a later one. */
export function select(job: Job, available: DatasetName[]): Selected[] {
  const sorted = available.toSorted((a, b) => (fullName(a) < fullName(b) ? -1 : 1));
  const matchingAny = (patterns: string[]): Set<DatasetName> =>
    new Set(patterns.flatMap((pattern) => matching(pattern, sorted)));
  const excluded = matchingAny(job.exclude);
  const taken = matchingAny(job.datasets.map(({ from }) => from).filter(isExact));
  const selected = job.datasets.flatMap((settings, index) => {
    const matched = matching(settings.from, sorted);
    const kept = matched.filter((dataset) => !excluded.has(dataset));
    if (kept.length === 0) throw nothingMatches(index, settings.from, available, matched.length > 0);
    const own = isExact(settings.from) ? kept : kept.filter((dataset) => !taken.has(dataset));
    for (const dataset of own) taken.add(dataset);
    return own.map((from) => ({ from, to: targetOf(settings, from), settings }));
  });
  refuseClashes(selected);
  return selected;
}

function refuseClashes(selected: Selected[]): void {
  const byTarget = new Map<string, Selected[]>();
  for (const dataset of selected) {
    const to = fullName(dataset.to);
    const earlier = byTarget.get(to) ?? [];
    if (earlier.some(({ from }) => fullName(from) === fullName(dataset.from))) {
      throw new Refusal(
        `datasets: ${fullName(dataset.from)} is copied to ${to} twice. Keep one of the entries.`,
      );
    }
    if (earlier.some(({ settings }) => settings.shardKey !== dataset.settings.shardKey)) {
      throw new Refusal(
        `datasets: the entries that are copied to ${to} differ in shardKey. Give them the same one.`,
      );
    }
    byTarget.set(to, [...earlier, dataset]);
  }
}
