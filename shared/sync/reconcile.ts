// The last pass of a cutover: goes through the differences, puts right what is the job's to write, and lists the rest.
import type { RawRecord } from '../database/database.js';
import type { Session } from '../migration/session.js';
import { ITEMS_PER_CHUNK } from '../ranges/items.js';
import type { NewRange } from '../ranges/pass.js';
import type { RangeWork } from '../ranges/range-work.js';
import type { Counts } from '../ranges/range.js';
import { sortable } from '../util/numbers.js';
import { type Difference, isDifference, KINDS } from '../verify/difference.js';
import { type Findings, loadPasses } from '../verify/findings.js';
import { Fixer } from '../verify/fix.js';
import { forEachItem, rangesOfItems } from '../verify/item-ranges.js';
import { Judge, type Judgement } from '../verify/judge.js';
import { Parking } from './backlog.js';
import { foreignAmong } from './foreign.js';
import { syncOf, trackerOf } from './state.js';

export const RECONCILE = 'reconcile';
const NOT_OURS = 'The migration did not write it, and has left it alone.';
const UNFIXED = 'It was written again, and is still not right.';
/** A row that has been added may show static values that are wrong; and one may expire just after it was written. */
const MOST_TRIES = 4;

interface Suspect extends Pick<Difference, 'key' | 'reason' | 'twin'> {
  parked?: boolean;
}

/** What a verification found, and what sync has parked since. */
export async function suspectRanges(session: Session, findings: Findings, pass: string): Promise<NewRange[]> {
  const ranges = await rangesOfItems(session, await loadPasses(session, findings.passes), KINDS);
  for (const dataset of (await session.plan()).datasets) {
    const parked = [...(await Parking.open(session, dataset)).byKey.values()];
    for (let start = 0; start < parked.length; start += ITEMS_PER_CHUNK) {
      const value = parked.slice(start, start + ITEMS_PER_CHUNK).map(({ key, code, reason }): Suspect => {
        return { key, reason: `Rejected: ${reason}`, twin: code === 'duplicate-id', parked: true };
      });
      const key = `item:${pass}:parked:${sortable(dataset.id)}:${sortable(start)}`;
      await session.store.put(session.partition, [{ key, value }]);
      ranges.push({ dataset, bounds: JSON.stringify([key]), size: value.length });
    }
  }
  return ranges;
}

export async function reconcile(work: RangeWork): Promise<void> {
  const { session, dataset } = work;
  const [{ guarded }, { seesDeletes }, { onConflict }, parking, judge] = await Promise.all([
    syncOf(session),
    trackerOf(session, dataset),
    session.job(),
    Parking.open(session, dataset),
    Judge.open(work),
  ]);
  const fixer = new Fixer(work, judge.own);
  const keysOf = (some: readonly { key: string }[]): string[] => some.map(({ key }) => key);

  const hasChanged = (before: RawRecord | undefined, now: RawRecord | undefined): boolean =>
    before && now ? judge.own.comparer.compare(before, now).fields.length > 0 : before !== now;

  /** Where a feed tells of deletes, a record that is only in the target was put there by someone else. */
  const fixable = async (wrong: Judgement[]): Promise<Judgement[]> => {
    const held = keysOf(wrong.filter(({ target }) => target));
    const foreign = guarded ? await foreignAmong(session, dataset, held) : new Set<string>();
    return wrong.filter((each) => {
      const { key, standing, source, target } = each;
      if (standing === 'missing') return !target;
      const ours = source ? onConflict === 'replace' || !foreign.has(key) : !seesDeletes && !foreign.has(key);
      if (!ours) each.reason = NOT_OURS;
      return ours;
    });
  };

  /** Gives the records that are still wrong. */
  const settle = async (keys: string[], count: (name: string) => void): Promise<Judgement[]> => {
    const left: Judgement[] = [];
    let seenAt = Date.now();
    let wrong = (await judge.ofSuspects(keys)).filter(({ standing }) => isDifference(standing));
    for (let tries = 0; tries < MOST_TRIES && wrong.length > 0; tries++) {
      const fixes = await fixable(wrong);
      left.push(...wrong.filter((each) => !fixes.includes(each)));
      const refusals = await fixer.fix(fixes, seenAt);
      [wrong, seenAt] = [[], Date.now()];
      for (const [index, each] of (await judge.ofSuspects(keysOf(fixes))).entries()) {
        const [refusal, { source: sent, standing } = each] = [refusals.get(each.key), fixes[index]];
        each.reason ??= refusal === undefined ? UNFIXED : `Rejected: ${refusal}`;
        if (!isDifference(each.standing)) count(sent ? 'written' : 'deleted');
        else
          (refusal === undefined && (standing !== each.standing || hasChanged(sent, each.source))
            ? wrong
            : left
          ).push(each);
      }
    }
    return [...left, ...wrong];
  };

  await forEachItem<Suspect>(work, async (page) => {
    const counts: Counts = {};
    const count = (name: string): void => void (counts[name] = (counts[name] ?? 0) + 1);
    const items: Difference[] = [];
    const suspects = page.filter(({ key, parked }) => parked === true || !parking.byKey.has(key));
    const repeated = await judge.own.repeated(keysOf(suspects.filter(({ twin }) => twin)));
    const isTwin = ({ key, twin }: Suspect): boolean => twin === true && repeated.has(key);
    for (const { key, reason } of suspects.filter(isTwin))
      items.push({ key, keyText: work.access.describeKey(key), kind: 'missing', reason, twin: true });
    const open = suspects.filter((suspect) => !isTwin(suspect));
    for (const some of judge.own.slices(open, 'target')) {
      const left = await settle(keysOf(some), count);
      for (const each of left)
        if (isDifference(each.standing)) items.push(judge.toDifference(each, each.standing));
    }
    for (const { kind } of items) count(kind);
    return { counts, items };
  });
}
