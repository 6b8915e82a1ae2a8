import type { DatasetName, Selected } from '../database/database.js';
import { fullName, parseName } from '../database/names.js';
import { Refusal } from '../errors.js';
import type { DatasetSettings, Job } from './schema.js';

/** What each `*` stood for, or undefined when the text does not match. Each takes as little as it can. */
function captures(pattern: string, text: string): string[] | undefined {
  const [head = '', ...pieces] = pattern.split('*');
  if (pieces.length === 0) return pattern === text ? [] : undefined;
  if (!text.startsWith(head)) return undefined;
  const found: string[] = [];
  let at = head.length;
  for (const [index, piece] of pieces.entries()) {
    const start = index === pieces.length - 1 ? text.length - piece.length : text.indexOf(piece, at);
    if (start < at || !text.startsWith(piece, start)) return undefined;
    found.push(text.slice(at, start));
    at = start + piece.length;
  }
  return found;
}

function matches(pattern: string, dataset: DatasetName): boolean {
  const { database, name } = parseName(pattern);
  return captures(database, dataset.database) !== undefined && captures(name, dataset.name) !== undefined;
}

/** A lone `*` keeps the whole name; among other text it stands for what the same `*` matched in `from`. */
function rename(from: string, to: string, text: string): string {
  const found = to === '*' ? [] : (captures(from, text) ?? []);
  return to.replaceAll('*', () => found.shift() ?? text);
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

export function wantsDatabase(job: Job, database: string): boolean {
  return job.datasets.some((settings) => captures(parseName(settings.from).database, database) !== undefined);
}

function nothingMatches(
  index: number,
  pattern: string,
  available: DatasetName[],
  excluded: boolean,
): Refusal {
  const field = `datasets[${index}].from`;
  if (excluded) return new Refusal(`${field}: all that "${pattern}" matches is excluded. Narrow "exclude".`);
  const names = available.map(fullName).sort();
  const hint =
    names.length === 0
      ? "Check the name (capitals count) and that the source's user may list and read it."
      : `Capitals count; it has ${names.slice(0, 10).join(', ')}${names.length > 10 ? ' and more' : ''}.`;
  return new Refusal(`${field}: "${pattern}" matches nothing in the source. ${hint}`);
}

/** An entry that names a dataset exactly goes before any wildcard, and an earlier wildcard before a later one. */
export function select(job: Job, available: DatasetName[]): Selected[] {
  const exact = new Set(job.datasets.map(({ from }) => from).filter((from) => !from.includes('*')));
  const taken = new Set(exact);
  const sorted = available.toSorted((a, b) => (fullName(a) < fullName(b) ? -1 : 1));
  const selected = job.datasets.flatMap((settings, index) => {
    const matched = sorted.filter((dataset) => matches(settings.from, dataset));
    const kept = matched.filter((dataset) => !job.exclude.some((pattern) => matches(pattern, dataset)));
    if (kept.length === 0) throw nothingMatches(index, settings.from, available, matched.length > 0);
    const own = exact.has(settings.from) ? kept : kept.filter((dataset) => !taken.has(fullName(dataset)));
    for (const dataset of own) taken.add(fullName(dataset));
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
