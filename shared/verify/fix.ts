import { Sender } from '../copy/sender.js';
import type { Fix } from '../database/comparing.js';
import type { RawRecord } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import type { RangeWork } from '../ranges/range-work.js';
import { redact } from '../secrets/redact.js';
import type { Counterpart } from './counterpart.js';
import type { Judgement } from './judge.js';
import { keep, type KeptRecord, markRetimed } from './kept.js';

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
    const sender = await (this.#sender ??= this.#open());
    await this.#keep(judgements);
    const keys = new Map<Fix<RawRecord>, string>();
    for (const { key, source, target } of judgements)
      keys.set({ source, target, seenAt, size: source?.size ?? 1 }, key);
    const { rejected } = await sender.send([...keys.keys()]);
    return new Map(rejected.map(({ record, verdict }) => [keys.get(record) ?? '', redact(verdict.reason)]));
  }

  async #open(): Promise<Sender<Fix<RawRecord>>> {
    const { range, migration, signal } = this.work;
    const context = { attempt: range.attempts, sequence: migration.sequence };
    return Sender.open(this.work, await retrying(() => this.own.comparer.fixer(context), signal));
  }

  async #keep(judgements: readonly Judgement[]): Promise<void> {
    const { session, migration } = this.work;
    const { access, comparer, dataset } = this.own;
    const common = { dataset: fullName(dataset.to), at: new Date().toISOString() };
    const records = judgements.flatMap(({ key, source, target }): KeptRecord[] => {
      const action = source ? 'overwritten' : 'deleted';
      return target
        ? [{ ...common, key: access.describeKey(key), action, record: comparer.toJson(target) }]
        : [];
    });
    await keep(session, { operation: migration.run.operationNumber, dataset: dataset.id }, records);
    const written = judgements.flatMap(({ key, source }) => (source ? [key] : []));
    if (comparer.retimes) await markRetimed(session, dataset.id, written);
  }
}
