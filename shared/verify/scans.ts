import { rejectsPass } from '../copy/ledger.js';
import type { Reject } from '../copy/reject.js';
import { chunksOf } from '../ranges/items.js';
import { forEachPage } from '../ranges/pages.js';
import type { RangeWork } from '../ranges/range-work.js';
import { addCounts, type Counts } from '../ranges/range.js';
import { type Difference, isDifference } from './difference.js';
import { Judge, type Judgement, type JudgeOptions } from './judge.js';
import { bucketOf, isSampled, sumKeys } from './key-sums.js';

export const SCAN_TARGET = 'scanTarget';
export const SCAN_SOURCE = 'scanSource';

/** Any further rejects are found like other missing records, without their reason. */
const MOST_REJECTS_REMEMBERED = 50_000;
const TWIN = 'The source has another record with this key, and the target can hold only one.';

/** The bounds of a range of a verification: where to read, and what to do there. */
export interface Scan extends JudgeOptions {
  within: string;
  /** Source: judge the keys in these buckets, or this share of all keys. With neither, sum the keys. */
  buckets?: number[];
  sample?: { share: number; seed: number };
  /** Source: list different records too, as no scan of the target has listed any. */
  listDifferent?: boolean;
}

/** What a page came to. */
class Sheet {
  readonly counts: Counts = {};
  readonly items: Difference[] = [];

  constructor(
    private readonly judge: Judge,
    private readonly rejects: ReadonlyMap<string, string>,
  ) {}

  count(name: string, by = 1): void {
    this.counts[name] = (this.counts[name] ?? 0) + by;
  }

  enter(judgement: Judgement): void {
    const { standing, key, reordered, laterList, source } = judgement;
    const hidden = source && this.judge.own.comparer.hiddenLife?.(source);
    if (hidden) this.count(hidden);
    if (laterList) this.count('laterLists');
    if (reordered) this.count('reordered');
    if (standing !== 'same' && standing !== 'gone') this.count(standing);
    if (!isDifference(standing)) return;
    judgement.reason ??= this.rejects.get(key);
    this.items.push(this.judge.toDifference(judgement, standing));
  }
}

/** By key, why the dataset's records were rejected. These keys stay out of the sums, and are judged one by one. */
async function rejectsOf({ session, dataset }: RangeWork): Promise<ReadonlyMap<string, string>> {
  const byDataset = await session.once('reasons of rejects', async () => {
    const all = new Map<number, Map<string, string>>();
    const pass = await rejectsPass(session);
    let count = 0;
    for await (const chunk of pass ? chunksOf<Reject>(session, pass) : []) {
      const reasons = all.get(chunk.dataset) ?? new Map<string, string>();
      all.set(chunk.dataset, reasons);
      for (const { key, reason } of chunk.items) reasons.set(key, `Rejected: ${reason}`);
      if ((count += chunk.items.length) >= MOST_REJECTS_REMEMBERED) break;
    }
    return all;
  });
  return byDataset.get(dataset.id) ?? new Map();
}

/** Looks each record of the target up in the source: finds the different and the extra, and sums the keys that match. */
export async function scanTarget(work: RangeWork): Promise<void> {
  const { within, keysOnly } = JSON.parse(work.range.bounds) as Scan;
  const [judge, rejects] = [await Judge.open(work, { keysOnly }), await rejectsOf(work)];
  const reader = work.access.reader({ side: 'target', bounds: within, cursor: work.range.cursor, keysOnly });
  await forEachPage(work, 'target', reader, async (records) => {
    const sheet = new Sheet(judge, rejects);
    const matched: string[] = [];
    for (const some of judge.own.slices(records, 'source')) {
      for (const judgement of await judge.ofTargets(some)) {
        const { key, source, target } = judgement;
        // One that has just left the target is found by the scan of the source.
        if (target) sheet.enter(judgement);
        if (source && target && !rejects.has(key)) matched.push(key);
      }
    }
    sheet.count('matched', matched.length);
    sheet.count('scanned', records.length);
    return { counts: addCounts(sheet.counts, sumKeys(matched)), items: sheet.items };
  });
}

/** Goes through the source's keys, which costs no RU, and judges those that the range's `Scan` picks. */
export async function scanSource(work: RangeWork): Promise<void> {
  const scan = JSON.parse(work.range.bounds) as Scan;
  const { within, sample, listDifferent } = scan;
  const { access, range } = work;
  const buckets = scan.buckets && new Set(scan.buckets);
  const [judge, rejects] = [await Judge.open(work, scan), await rejectsOf(work)];
  const picks = (key: string): boolean => {
    if (sample) return isSampled(key, sample.share, sample.seed);
    return buckets ? !rejects.has(key) && buckets.has(bucketOf(key)) : rejects.has(key);
  };
  const reader = access.reader({ side: 'source', bounds: within, cursor: range.cursor, keysOnly: true });
  await forEachPage(work, 'source', reader, async (records) => {
    const sheet = new Sheet(judge, rejects);
    const keys = new Set<string>();
    for (const key of records.map((record) => access.keyOf(record))) {
      // Records with one key always come in one page.
      if (keys.has(key) && !buckets) {
        sheet.count('missing');
        sheet.items.push({
          key,
          keyText: access.describeKey(key),
          kind: 'missing',
          reason: TWIN,
          twin: true,
        });
      }
      keys.add(key);
    }
    const unread = new Set(
      records.filter(({ unreadable }) => unreadable).map((record) => access.keyOf(record)),
    );
    const picked = [...keys].filter((key) => picks(key) || (sample !== undefined && unread.has(key)));
    if (!buckets) {
      sheet.count('records', records.length);
      sheet.count('compared', sample ? picked.length + sheet.items.length : records.length);
    }
    if (!buckets && !sample) addCounts(sheet.counts, sumKeys([...keys].filter((key) => !rejects.has(key))));
    for (const some of judge.own.slices(picked, scan.emptyTarget ? 'source' : 'target')) {
      for (const judgement of await judge.ofKeys(some)) {
        const { source, target, standing } = judgement;
        if (source && (!target || sample || (listDifferent && standing !== 'same'))) sheet.enter(judgement);
      }
    }
    return { counts: sheet.counts, items: sheet.items };
  });
}
