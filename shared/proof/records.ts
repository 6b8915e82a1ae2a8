// The checks `records` and `lifetimes`, from what a verification found.
import type { Dataset } from '../database/database.js';
import { fullName } from '../database/names.js';
import type { Counts } from '../ranges/range.js';
import { formatCount, plural } from '../util/format.js';
import { KINDS } from '../verify/difference.js';
import type { Mode } from '../verify/findings.js';
import { MOST_RETIMED_COUNTED } from '../verify/retimed.js';
import { type Check, checkOf } from './check.js';
import type { Sampled } from './sample.js';

const MOST_KEYS_NAMED = 3;

/** How one dataset was compared. */
export interface Compared {
  mode: Mode;
  counts: Counts;
  /** When the comparison ended, in ms since 1970. */
  at?: number;
  /** At a cutover: the changes that the sync has applied, and a sample drawn now. */
  changes?: number;
  sample?: Sampled;
  /** What follows if that is wrong. */
  wayOn?: string;
}

function flawsOf({
  counts,
  sample,
  wayOn = 'Verify to list them all, and then repair.',
}: Compared): string[] {
  const listed = KINDS.flatMap((kind) => (counts[kind] ? `${formatCount(counts[kind])} ${kind}` : []));
  const wrong = sample?.wrong ?? [];
  const unlisted =
    `Of ${plural(sample?.compared ?? 0, 'record')} compared just now, ${formatCount(wrong.length)} are missing or different, ` +
    `such as ${wrong.slice(0, MOST_KEYS_NAMED).join(', ').slice(0, 300)}. ${wayOn}`;
  return [...(listed.length > 0 ? [`${listed.join(', ')}.`] : []), ...(wrong.length > 0 ? [unlisted] : [])];
}

function methodOf({ mode, counts: { compared = 0, records = 0 }, at }: Compared): string {
  const when = at === undefined ? '' : `, up to ${new Date(at).toISOString().replace(/\.\d+/, '')}`;
  return {
    full: `${plural(compared, 'record')} compared in full${when}.`,
    count: `${plural(compared, 'key')} compared${when}, but not the records' contents (verify: count).`,
    sample: `Only a sample of ${formatCount(compared)} of ${plural(records, 'record')} compared${when} (verify: sample).`,
    off: 'They were not compared (verify: off).',
  }[mode];
}

export function recordsCheck({ from }: Dataset, compared: Compared): Check {
  const { mode, counts, changes, sample } = compared;
  const flaws = flawsOf(compared);
  if (flaws.length > 0) return checkOf('records', 'failed', flaws.join(' '), fullName(from));
  if (sample?.undecided)
    return checkOf(
      'records',
      'skipped',
      'The sync is too far behind for a sample to be compared.',
      fullName(from),
    );
  const reordered = Math.max(counts.reordered ?? 0, sample?.reordered ?? 0);
  const detail = [
    methodOf(compared),
    ...(changes === undefined
      ? []
      : [`The sync applied ${plural(changes, 'change')}, and compared each changed record again.`]),
    ...(sample ? [`A fresh sample of ${formatCount(sample.compared)} agrees.`] : []),
    ...(counts.expired ? [`${formatCount(counts.expired)} had expired on one side before the other.`] : []),
    ...(reordered > 0
      ? [
          `In ${formatCount(reordered)} the order of fields differs, which matters to a query that matches a whole sub-document.`,
        ]
      : []),
  ];
  return checkOf(
    'records',
    mode === 'full' && reordered === 0 ? 'passed' : 'skipped',
    detail.join(' '),
    fullName(from),
  );
}

function retimedText(count: number): string {
  return (
    `${count >= MOST_RETIMED_COUNTED ? 'At least ' : ''}${plural(count, 'row')} had to be retimed, above what the target held. ` +
    "An application that stamps its own writes must go above the target's write times there, or they are dropped."
  );
}

/** TTLs and write times are compared along with the values, as far as CQL tells them. */
export function lifetimesCheck(
  records: Check,
  { keyOnly, expiring, laterLists }: Counts,
  retimed: number,
): Check {
  const doubts = [
    records.result !== 'passed' && 'They are compared with the records, which are not proved the same.',
    retimed > 0 && retimedText(retimed),
    laterLists &&
      `In ${plural(laterLists, 'row')} a list has a later write time in the target, as after a repeated write or an item that expired. A write stamped in between would be dropped.`,
    keyOnly &&
      `Of ${plural(keyOnly, 'row')} with only a key, CQL tells no TTL or write time. The target's have the table's default TTL.`,
    expiring &&
      `In ${plural(expiring, 'row')} every value expires, and CQL does not tell whether the key stays after that. In the target it goes with the last value.`,
  ].filter(Boolean);
  return doubts.length > 0
    ? checkOf('lifetimes', 'skipped', doubts.join(' '), records.dataset)
    : checkOf(
        'lifetimes',
        'passed',
        'The TTL and the write time of every cell that has them agree.',
        records.dataset,
      );
}
