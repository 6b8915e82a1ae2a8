// A pass that is named as a replay takes up every reject, and what it rejects again is the new list: see the ledger.
import { ledgerOf, rejectsPass, REPLAY_PASSES } from '../copy/ledger.js';
import type { Reject } from '../copy/reject.js';
import { Sender } from '../copy/sender.js';
import { retrying } from '../database/retry.js';
import { DONE, type Outcome } from '../migration/outcome.js';
import type { Session } from '../migration/session.js';
import type { StepContext } from '../migration/step.js';
import type { NewRange } from '../ranges/pass.js';
import type { RangeWork } from '../ranges/range-work.js';
import type { Counts } from '../ranges/range.js';
import { redact } from '../secrets/redact.js';
import { sortable } from '../util/numbers.js';
import { Counterpart } from './counterpart.js';
import { forEachItem, rangesOfItems } from './item-ranges.js';
import { Judge } from './judge.js';
import { runStages } from './stage.js';

export const REPLAY_RANGE = 'replayRange';
export const RECOUNT_RANGE = 'recountRange';

/** Counters are read and then added to, which only one writer at a time may do. */
export async function lanesForWrites(session: Session): Promise<number | undefined> {
  return (await session.plan()).datasets.some(({ settle }) => settle) ? 1 : undefined;
}

async function overRejects({ session, migration }: StepContext, activity: string): Promise<Outcome> {
  if (Object.values(await ledgerOf(session)).every(({ rejected }) => rejected === 0)) return DONE;
  const name = `${REPLAY_PASSES}${sortable(migration.run.operationNumber)}`;
  const ranges = async (): Promise<NewRange[]> => {
    const rejects = await rejectsPass(session);
    return rangesOfItems(session, rejects ? [rejects] : [], ['rejected']);
  };
  const mostLanes = await lanesForWrites(session);
  const passes = await runStages(session, [{ name, activity, ranges, mostLanes }]);
  return Array.isArray(passes) ? DONE : passes;
}

/** Reads the rejected records from the source again, and sends them as the copy would. */
export function replayRejects(context: StepContext): Promise<Outcome> {
  return overRejects(context, REPLAY_RANGE);
}

/** Writes nothing: strikes off the rejects that have arrived some other way, or have left the source. */
export function recountRejects(context: StepContext): Promise<Outcome> {
  return overRejects(context, RECOUNT_RANGE);
}

interface Sorted {
  written: number;
  alreadyPresent: number;
  rejects: Reject[];
}

/** A key that stands for several records cannot tell which of them was rejected, so its reject stays. */
function forEachReject(
  work: RangeWork,
  own: Counterpart,
  handle: (rejects: Reject[]) => Promise<Sorted>,
): Promise<void> {
  return forEachItem<Reject>(work, async (page) => {
    const repeated = await own.repeated(page.map(({ key }) => key));
    const { written, alreadyPresent, rejects } = await handle(page.filter(({ key }) => !repeated.has(key)));
    const items = [...rejects, ...page.filter(({ key }) => repeated.has(key))];
    const read = written + alreadyPresent + items.length;
    return { counts: { read, written, alreadyPresent, rejected: items.length } satisfies Counts, items };
  });
}

export async function replayRange(work: RangeWork): Promise<void> {
  const { access, range, migration } = work;
  const own = await Counterpart.open(work, work.dataset);
  const context = { attempt: range.attempts, sequence: migration.sequence };
  const sender = await Sender.open(work, await retrying(() => access.writer(context), work.signal));
  await forEachReject(work, own, async (page) => {
    const found = await own.follow(
      'source',
      page.map(({ key }) => key),
    );
    const { rejected, ...landed } = await sender.send(found.filter((record) => record !== undefined));
    const rejects = rejected.map(({ record, verdict: { code, reason, fix } }): Reject => {
      const key = access.keyOf(record);
      return { key, keyText: access.describeKey(key), code, reason: redact(reason), fix };
    });
    return { ...landed, rejects };
  });
}

export async function recountRange(work: RangeWork): Promise<void> {
  const judge = await Judge.open(work);
  await forEachReject(work, judge.own, async (page) => {
    const sorted: Sorted = { written: 0, alreadyPresent: 0, rejects: [] };
    for (const some of judge.own.slices(page, 'target')) {
      const found = await judge.own.follow(
        'source',
        some.map(({ key }) => key),
      );
      const keys = some.map(({ key }, index) => (found[index] ? work.access.keyOf(found[index]) : key));
      const judgements = await judge.ofSuspects(keys);
      for (const [index, reject] of some.entries()) {
        if (judgements[index]?.standing === 'same') sorted.written++;
        else if (found[index]) sorted.rejects.push(reject);
      }
    }
    return sorted;
  });
}
