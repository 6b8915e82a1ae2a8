import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { endpointsOf } from '../../shared/database/connect.js';
import { Refusal } from '../../shared/errors.js';
import { jsonTree } from '../../shared/job/json-tree.js';
import { type LineOf, parseJob, parseJobAt } from '../../shared/job/parse-job.js';
import type { Job } from '../../shared/job/schema.js';
import type { Path } from '../../shared/job/shape.js';
import { dataOf } from '../../shared/job/tree-values.js';
import { Unreadable } from '../../shared/job/tree.js';
import { cleanSecret } from '../../shared/secrets/secret-text.js';
import { FLAG_SECRETS } from './flag-secrets.js';
import type { JobOptions } from './options.js';

type Fields = Record<string, unknown>;

function given(fields: Fields): Fields {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}

function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function valueAt(value: unknown, path: Path): unknown {
  return path.reduce((inner, step) => (inner as Fields | undefined)?.[String(step)], value);
}

function parseFilter(text: string | undefined): unknown {
  try {
    return text === undefined ? undefined : dataOf(jsonTree(text));
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    throw new Refusal(`--filter: ${error.message}. Write it like this: --filter '{"status": "open"}'`);
  }
}

/** The same hosts and selection give the same name, which is how the same command finds its migration again. */
async function nameOf(
  from: string,
  to: string,
  { include = [], exclude, into }: JobOptions,
): Promise<string> {
  const { source, target } = await endpointsOf(cleanSecret(from), cleanSecret(to));
  const word = (text: string): string =>
    text
      .replace(/[^A-Za-z0-9]+/g, '-')
      .replace(/^-|-$/g, '')
      .slice(0, 16);
  const host = ([first = '']: string[]): string =>
    word(/^[\d[]/.test(first) ? first.replace(/:\d+$/, '') : (first.split(/[.:]/)[0] ?? ''));
  const hash = createHash('sha256').update(JSON.stringify([source, target, include, exclude, into]));
  return [word(include[0] ?? ''), host(source), 'to', host(target), hash.digest('hex').slice(0, 6)]
    .filter(Boolean)
    .join('-');
}

async function baseOf(
  path: string | undefined,
  options: JobOptions,
): Promise<{ fields: Fields; lineOf?: LineOf }> {
  const { from, to, include, name } = options;
  if (path !== undefined) {
    if (include)
      throw new Refusal('--include: the job file already says what to copy. Give one or the other.');
    if (/:\/\/|password\s*=/i.test(path))
      throw new Refusal('A connection string goes after --from or --to, in quotes.');
    return (await import('./job-file.js')).readJobFile(path);
  }
  if (from === undefined || to === undefined || include === undefined) {
    const missing = Object.entries({ '--from': from, '--to': to, '--include': include }).filter(
      ([, value]) => !value,
    );
    throw new Refusal(
      `${missing.map(([flag]) => flag).join(' and ')} missing. Give a job file, or --from URI --to URI --include 'shop.*'.`,
    );
  }
  const datasets = include.map((pattern) => ({ from: pattern }));
  return { fields: { name: name ?? (await nameOf(from, to, options)), datasets } };
}

/** A job from a file or from flags. Flags go before the file, and those about datasets apply to each of them. */
export async function jobFromArguments(path: string | undefined, options: JobOptions): Promise<Job> {
  const { fields: base, lineOf } = await baseOf(path, options);
  const { name, shardKey, throughput, splitBy, verify, onConflict, databaseThroughput } = options;
  const { maxRejects, maxLanes, maxBatchSize, mode, incremental } = options;
  const preserve = options.preserve === false ? false : undefined;
  const forEach = given({
    to: options.into,
    filter: parseFilter(options.filter),
    shardKey,
    throughput,
    splitBy,
    preserve,
  });
  const budget = given({ ruPerSecond: options.ru, percent: options.percent });
  const side = (fields: unknown, flag: 'from' | 'to'): unknown =>
    options[flag] === undefined ? fields : { ...(isFields(fields) && fields), secret: FLAG_SECRETS[flag] };
  const added = (list: unknown, more: string[] | undefined): unknown =>
    more && [...(Array.isArray(list) ? (list as unknown[]) : []), ...more];
  const merged = {
    ...base,
    ...given({
      name,
      verify,
      onConflict,
      databaseThroughput,
      maxRejects,
      maxLanes,
      maxBatchSize,
      mode,
      incremental,
    }),
    ...given({
      source: side(base.source, 'from'),
      target: side(base.target, 'to'),
      datasets: Array.isArray(base.datasets)
        ? base.datasets.map((dataset: unknown) => (isFields(dataset) ? { ...dataset, ...forEach } : dataset))
        : undefined,
      budget: Object.keys(budget).length > 0 ? budget : undefined,
      exclude: added(base.exclude, options.exclude),
      accept: added(base.accept, options.accept),
    }),
  };
  if (!lineOf) return parseJob(merged);
  const isFromFile = (field: Path): boolean =>
    isDeepStrictEqual(valueAt(merged, field), valueAt(base, field));
  return parseJobAt(merged, (field) => (isFromFile(field) ? lineOf(field) : undefined));
}
