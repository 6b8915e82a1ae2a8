import type { ListedReject } from '../../../shared/copy/ledger.js';
import { Refusal } from '../../../shared/errors.js';
import type { Paged, PageRequest } from '../../../shared/operations.js';
import { formatCount } from '../../../shared/util/format.js';
import type { KeptRecord } from '../../../shared/verify/kept.js';
import type { ListedDifference } from '../../../shared/verify/report.js';
import { withBackend } from '../backend.js';
import { EXIT } from '../exit-code.js';
import { exportLines, streamLines } from '../export.js';
import { followToEnd } from '../follow.js';
import type { CommonOptions } from '../options.js';
import { everyItem } from '../paging.js';
import { differenceLine } from '../render/verification.js';
import { tell } from '../terminal.js';

const PAGE_SIZE = 1000;
/** For reading in a terminal. An export has no limit. */
const MOST_SHOWN = 1000;

export interface RejectsOptions extends CommonOptions {
  format?: 'jsonl' | 'csv';
  replay?: boolean;
  kept?: boolean;
}

interface Listing<T> {
  page(request: PageRequest): Promise<Paged<T>>;
  columns: (keyof T & string)[];
  linesOf(item: T): string[];
  none: string;
}

async function* textLines<T>(items: AsyncIterable<T>, listing: Listing<T>): AsyncGenerator<string> {
  let shown = 0;
  for await (const item of items) {
    if (shown++ === MOST_SHOWN) {
      yield `These are the first ${formatCount(MOST_SHOWN)}. For all, add --format csv or --format jsonl.`;
      return;
    }
    yield* listing.linesOf(item);
  }
  if (shown === 0) yield listing.none;
}

async function list<T>(listing: Listing<T>, { json, format }: RejectsOptions): Promise<number> {
  if (json && format) throw new Refusal('--json and --format each choose the output. Give one of them.');
  // Asked first, so that a wrong name prints nothing on stdout.
  const first = await listing.page({ limit: PAGE_SIZE });
  const items = everyItem(async (after) =>
    after === undefined ? first : listing.page({ after, limit: PAGE_SIZE }),
  );
  const exported = json ? 'json' : format;
  await streamLines(exported ? exportLines(items, exported, listing.columns) : textLines(items, listing));
  return EXIT.clean;
}

export function differences(name: string, options: RejectsOptions): Promise<number> {
  return withBackend(options, async ({ operations }) => {
    if (options.kept) {
      const kept: Listing<KeptRecord> = {
        page: (request) => operations.kept(name, request),
        columns: ['dataset', 'key', 'action', 'at', 'record'],
        linesOf: ({ dataset, key, action, at }) => [`${dataset} ${key}: ${action} ${at}`],
        none: 'No repair has overwritten or deleted anything.',
      };
      return list(kept, options);
    }
    const { id, verification } = await operations.report(name);
    if (!verification) throw new Refusal(`${id} has not been verified. Verify it first.`, 'conflict');
    if (!verification.complete) tell('The verification has not finished, so there may be more.');
    tell(...verification.schema.map(({ dataset, message }) => `${dataset}: ${message}`));
    const found: Listing<ListedDifference> = {
      page: (request) => operations.differences(id, request),
      columns: ['dataset', 'key', 'kind', 'fields', 'reason'],
      linesOf: (difference) => [differenceLine(difference)],
      none: 'No record was found missing, different or extra.',
    };
    return list(found, options);
  });
}

export function rejects(name: string, options: RejectsOptions): Promise<number> {
  return withBackend(options, async (backend) => {
    const { operations } = backend;
    if (options.replay) {
      if (options.format)
        throw new Refusal('--replay prints a report, not a list. Export the list afterwards.');
      return followToEnd(backend, await operations.perform(name, 'replay'), options);
    }
    const rejected: Listing<ListedReject> = {
      page: (request) => operations.rejects(name, request),
      columns: ['dataset', 'key', 'code', 'reason', 'fix'],
      linesOf: ({ dataset, key, reason, fix }) => [`${dataset} ${key}`, `  ${reason} ${fix}`],
      none: 'No record was rejected.',
    };
    return list(rejected, options);
  });
}
