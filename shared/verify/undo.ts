// Puts back what a repair overwrote or deleted, where the record is still as the repair left it.
import type { Fix } from '../database/comparing.js';
import type { RawRecord, Reader } from '../database/database.js';
import { DONE, type Outcome } from '../migration/outcome.js';
import type { StepContext } from '../migration/step.js';
import { forEachPage } from '../ranges/pages.js';
import type { NewRange } from '../ranges/pass.js';
import type { RangeWork } from '../ranges/range-work.js';
import type { Counts } from '../ranges/range.js';
import { sortable } from '../util/numbers.js';
import { bytesEachOf, Counterpart } from './counterpart.js';
import { countsOf, loadFindings, REPAIR_PASSES, saveFindings, totalOf } from './findings.js';
import { openFixSender } from './fix.js';
import { ensureUndoable, keptPrefixOf, markUndone, type StoredKept } from './kept.js';
import { lanesForWrites } from './replay.js';
import { runStages } from './stage.js';

export const UNDO_RANGE = 'undoRange';

/** A record may be megabytes. */
const MOST_PER_PAGE = 100;

interface Undoing {
  key: string;
  before: RawRecord;
  kept: StoredKept;
}

/** The bounds of a range are the prefix of one dataset's kept records. */
function keptReader({ session, range, dataset }: RangeWork): Reader<RawRecord & { kept: StoredKept }> {
  const size = 2 * bytesEachOf(dataset);
  let after = range.cursor;
  return {
    async next(wanted) {
      const limit = Math.min(wanted, MOST_PER_PAGE);
      const entries = await session.store.list<StoredKept>(session.partition, {
        prefix: range.bounds,
        after,
        limit,
      });
      after = entries.at(-1)?.key ?? after;
      return {
        records: entries.map(({ value }) => ({ kept: value, size })),
        cursor: after,
        last: entries.length < limit,
      };
    },
  };
}

function isSame({ comparer }: Counterpart, a: RawRecord | undefined, b: RawRecord | undefined): boolean {
  if (!a || !b) return !a && !b;
  const { fields, onlyWriteTimes } = comparer.compare(a, b);
  return fields.length === 0 || onlyWriteTimes === true;
}

/** The first release did not keep what it wrote, for which the source's record stands in. */
async function leftBy(own: Counterpart, some: Undoing[]): Promise<(RawRecord | undefined)[]> {
  const unknown = some.filter(({ kept }) => kept.action === 'overwritten' && !kept.written);
  const sources = await own.find(
    'source',
    unknown.map(({ key }) => key),
  );
  return some.map((each) => {
    const { written, at } = each.kept;
    return written ? own.comparer.fromJson(written, Date.parse(at)) : sources[unknown.indexOf(each)];
  });
}

export async function undoRange(work: RangeWork): Promise<void> {
  const own = await Counterpart.open(work, work.dataset);
  const sender = await openFixSender<Fix<RawRecord>>(work, own);
  await forEachPage(work, 'source', keptReader(work), async (page) => {
    const counts: Counts = {};
    const count = (name: string): void => void (counts[name] = (counts[name] ?? 0) + 1);
    const all = page.map(({ kept }): Undoing => {
      const before = own.comparer.fromJson(kept.record, Date.parse(kept.at));
      return { key: own.access.keyOf(before), before, kept };
    });
    for (const some of own.slices(all, 'target')) {
      const seenAt = Date.now();
      const [held, left] = [
        await own.find(
          'target',
          some.map(({ key }) => key),
        ),
        await leftBy(own, some),
      ];
      const due = some.flatMap((each, index) => {
        const target = held[index];
        const untouched =
          isSame(own, left[index], target) && (target !== undefined || each.kept.action === 'deleted');
        // Put back already: by an earlier try, or because the repair's write never landed.
        if (isSame(own, each.before, target)) count('restored');
        else if (!untouched) count('changed');
        else return { key: each.key, source: each.before, target, seenAt, size: each.before.size };
        return [];
      });
      const keys = due.map(({ key }) => key);
      await sender.send(due);
      const after = await own.find('target', keys);
      for (const [index, { source }] of due.entries())
        count(isSame(own, source, after[index]) ? 'restored' : 'failed');
    }
    return { counts };
  });
}

/** Undoes the latest repair that has kept anything, and has not been undone. What was verified before no longer holds. */
export async function undoRepair({ session, migration }: StepContext): Promise<Outcome> {
  const operation = migration.run.operationNumber;
  const findings = await loadFindings(session);
  if (findings?.operation === operation) return DONE;
  const repair = await ensureUndoable(session, migration, operation);
  const ranges = async (): Promise<NewRange[]> =>
    (await session.plan()).datasets.map((dataset) => ({
      dataset,
      bounds: keptPrefixOf(repair, dataset.id),
      size: 0,
    }));
  const name = `${REPAIR_PASSES}${sortable(operation)}-undo`;
  const passes = await runStages(session, [
    { name, activity: UNDO_RANGE, ranges, mostLanes: await lanesForWrites(session) },
  ]);
  if (!Array.isArray(passes)) return passes;
  const { restored = 0, ...others } = totalOf(countsOf(passes.map(({ result }) => result)));
  // One that the target refused stays to be tried again.
  if (!others.failed) await markUndone(session, repair, operation);
  await saveFindings(session, {
    operation,
    mode: !findings || findings.mode === 'off' ? 'full' : findings.mode,
    complete: false,
    listedOnly: true,
    passes: [],
    counts: {},
    schema: [],
    incomparable: [],
    repair: { ...others, restored },
  });
  return DONE;
}
