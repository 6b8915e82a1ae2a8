import { Sender } from '../copy/sender.js';
import type { Fix } from '../database/comparing.js';
import { PRESENT, type RawRecord, type Writer } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import type { RangeWork } from '../ranges/range-work.js';
import { redact } from '../secrets/redact.js';
import type { Counterpart } from './counterpart.js';
import type { Judgement } from './judge.js';
import { keep, type StoredKept } from './kept.js';
import { markRetimed } from './retimed.js';

/** `onDoubt`: a write got no clear answer, and may still land. */
export async function openFixSender<F extends Fix<RawRecord>>(
  work: RangeWork,
  own: Counterpart,
  onDoubt?: () => void,
): Promise<Sender<F>> {
  const { range, migration, session, signal } = work;
  const context = { attempt: range.attempts, sequence: migration.sequence };
  const onRetime = (record: RawRecord): Promise<void> =>
    markRetimed(session, own.dataset.id, own.access.keyOf(record));
  const fixer = await retrying(() => own.comparer.fixer(context, onRetime), signal);
  const writer: Writer<F> = {
    maxBatch: fixer.maxBatch,
    async write(fixes) {
      signal.throwIfAborted();
      const result = await fixer.write(fixes);
      if (result.verdicts.some(({ kind }) => kind === 'unknown')) onDoubt?.();
      return result;
    },
    // Sending a fix again would undo whatever has been written since.
    async probe({ source, target }) {
      const record = source ?? target;
      const { charge } = await own.access.lookup('target', record ? [own.access.keyOf(record)] : []);
      return { verdicts: [PRESENT], charge };
    },
  };
  return Sender.open(work, writer);
}

/** Makes records of the target what the source's are, having stored what that destroys. */
export class Fixer {
  #sender: Promise<Sender<Fix<RawRecord>>> | undefined;

  constructor(
    private readonly work: RangeWork,
    private readonly own: Counterpart,
  ) {}

  /** `seenAt`: when the judgements were begun. Gives, by key, the reasons for which the target refused any. */
  async fix(judgements: readonly Judgement[], seenAt: number): Promise<Map<string, string>> {
    if (judgements.length === 0) return new Map();
    const sender = await (this.#sender ??= openFixSender(this.work, this.own));
    await this.#keep(judgements);
    const keys = new Map<Fix<RawRecord>, string>();
    for (const { key, source, target } of judgements)
      keys.set({ source, target, seenAt, size: source?.size ?? 1, unreadable: source?.unreadable }, key);
    const { rejected } = await sender.send([...keys.keys()]);
    return new Map(rejected.map(({ record, verdict }) => [keys.get(record) ?? '', redact(verdict.reason)]));
  }

  async #keep(judgements: readonly Judgement[]): Promise<void> {
    const { session, migration } = this.work;
    const { access, comparer, dataset } = this.own;
    const common = { dataset: fullName(dataset.to), at: new Date().toISOString() };
    const records = judgements.flatMap(({ key, source, target }): StoredKept[] => {
      const action = source ? 'overwritten' : 'deleted';
      return target
        ? [
            {
              ...common,
              key: access.describeKey(key),
              action,
              record: comparer.toJson(target),
              written: source && comparer.toJson(source),
            },
          ]
        : [];
    });
    await keep(session, { operation: migration.run.operationNumber, dataset: dataset.id }, records);
  }
}
