import type { RawRecord, Reader } from '../database/database.js';
import { retrying } from '../database/retry.js';
import type { Progress } from '../ranges/lease.js';
import { forEachPage } from '../ranges/pages.js';
import type { RangeTask, RangeWork } from '../ranges/range-work.js';
import { redact } from '../secrets/redact.js';
import { followsChanges, PASSING_REFUSALS } from '../sync/state.js';
import { COPY_PASS } from './ledger.js';
import type { Reject } from './reject.js';
import { Sender } from './sender.js';

/** A record that is only passed on needs few objects of its own: about this many bytes. */
const COPY_OVERHEAD = 256;

/** Writes whatever `reader` gives, and keeps the ledger: read = written + alreadyPresent + rejected. */
async function copyFrom(work: RangeWork, reader: Reader<RawRecord>): Promise<void> {
  const { access, range, migration, session } = work;
  const context = { attempt: range.attempts - (range.cleanEnds ?? 0), sequence: migration.sequence };
  const sender = await Sender.open(work, await retrying(() => access.writer(context), work.signal));
  // A record that changes while it is copied can collide with its own older copy, which sync puts right.
  const passing = followsChanges(await session.job()) ? PASSING_REFUSALS : undefined;
  const copyPage = async (records: RawRecord[]): Promise<Progress> => {
    const { written, alreadyPresent, rejected } = await sender.send(records);
    const items = rejected.map(({ record, verdict: { code, reason, fix } }): Reject => {
      const key = access.keyOf(record);
      return { key, keyText: access.describeKey(key), code, reason: redact(reason), fix };
    });
    if (work.pass === COPY_PASS)
      session.crew.countRejects(items.filter(({ code }) => !passing?.has(code)).length);
    return { counts: { written, alreadyPresent, rejected: items.length }, items };
  };
  await forEachPage(work, 'source', reader, copyPage, COPY_OVERHEAD);
}

export function copyRange(work: RangeWork): Promise<void> {
  const { bounds, cursor } = work.range;
  return copyFrom(work, work.access.reader({ side: 'source', bounds, cursor }));
}

copyRange.divider = (({ access, pass }) => {
  const divide = pass === COPY_PASS ? access.divide?.bind(access) : undefined;
  return (
    divide &&
    (({ bounds, cursor }, count) => retrying(() => divide({ side: 'source', bounds, cursor }, count)))
  );
}) satisfies RangeTask['divider'];
