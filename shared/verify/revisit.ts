import type { RangeTask, RangeWork } from '../ranges/range-work.js';
import type { Counts } from '../ranges/range.js';
import { type Difference, type DifferenceKind, isDifference } from './difference.js';
import { Fixer } from './fix.js';
import { forEachItem } from './item-ranges.js';
import { Judge, type Judgement } from './judge.js';

const CHANGED = 'It has changed in the target since it was verified, and was left alone. Verify again first.';
const UNFIXED = 'It was repaired, and is still not right.';

interface Visit {
  listed: Difference;
  now: Judgement;
  /** What was done to it. */
  outcome?: 'fixed' | 'changed';
}

/** Goes through listed differences, fixes those of some kinds, and lists what is then still wrong. */
class Revisit {
  readonly #fixer: Fixer;

  constructor(
    work: RangeWork,
    private readonly judge: Judge,
    private readonly kinds: readonly DifferenceKind[],
  ) {
    this.#fixer = new Fixer(work, judge.own);
  }

  async page(all: Difference[]): Promise<{ counts: Counts; items: Difference[] }> {
    const { own } = this.judge;
    const counts: Counts = {};
    const count = (name: string): void => void (counts[name] = (counts[name] ?? 0) + 1);
    const repeated = await own.repeated(all.flatMap(({ twin, key }) => (twin ? [key] : [])));
    const passesOver = ({ kind, key, twin }: Difference): boolean =>
      twin && repeated.has(key) ? true : this.kinds.length > 0 && !this.kinds.includes(kind);
    const items = all.filter(passesOver);
    const taken = all.filter((listed) => !passesOver(listed));
    for (const some of own.slices(taken, 'target')) {
      for (const { listed, now, outcome } of await this.#visit(some)) {
        const { standing } = now;
        if (outcome === 'changed') count('changed');
        if (standing === 'expired') count('expired');
        if (isDifference(standing)) {
          // The fingerprint stays that of the verification, or the next repair would overwrite what changed.
          const difference = { ...this.judge.toDifference(now, standing), seen: listed.seen };
          items.push({ ...difference, reason: difference.reason ?? listed.reason });
          if (outcome === 'fixed') count('failed');
        } else if (outcome === 'fixed') count(listed.kind === 'extra' ? 'deleted' : 'rewritten');
        if (listed.kind !== 'extra' && !now.source) count('left');
      }
    }
    for (const { kind } of items) count(kind);
    return { counts, items };
  }

  async #visit(some: Difference[]): Promise<Visit[]> {
    const keys = await this.#presentKeys(some);
    const seenAt = Date.now();
    const judgements = await this.judge.ofSuspects(keys);
    const visits = some.flatMap((listed, index): Visit[] => {
      const now = judgements[index];
      return now ? [{ listed, now }] : [];
    });
    for (const visit of visits) {
      const { standing, source, target } = visit.now;
      const takenByAnother = standing === 'missing' && source && target;
      if (!isDifference(standing) || !this.kinds.includes(standing) || takenByAnother) continue;
      visit.outcome = this.#isAsSeen(visit) ? 'fixed' : 'changed';
      if (visit.outcome === 'changed') visit.now.reason = CHANGED;
    }
    const fixed = visits.filter(({ outcome }) => outcome === 'fixed');
    const refusals = await this.#fixer.fix(
      fixed.map(({ now }) => now),
      seenAt,
    );
    const after = await this.judge.ofSuspects(fixed.map(({ now }) => now.key));
    for (const [index, visit] of fixed.entries()) {
      const now = after[index] ?? visit.now;
      const refusal = refusals.get(now.key);
      visit.now = { ...now, reason: refusal === undefined ? UNFIXED : `Rejected: ${refusal}` };
    }
    return visits;
  }

  /** A missing record may have been given the shard key that it lacked, and with it another key. */
  async #presentKeys(some: Difference[]): Promise<string[]> {
    const { own } = this.judge;
    const rejected = some.filter(({ kind, reason }) => kind === 'missing' && reason !== undefined);
    const records = await own.follow(
      'source',
      rejected.map(({ key }) => key),
    );
    const present = new Map(rejected.map((listed, index) => [listed, records[index]]));
    return some.map((listed) => {
      const record = present.get(listed);
      return record ? own.access.keyOf(record) : listed.key;
    });
  }

  #isAsSeen({ listed: { seen }, now: { source, target } }: Visit): boolean {
    if (!seen || !target) return !seen && !target;
    return this.judge.own.comparer.fingerprint(target, source).every((part) => seen.includes(part));
  }
}

/** With no kinds it writes nothing, and looks at every difference again. */
export function revisiting(...kinds: DifferenceKind[]): RangeTask {
  return async (work) => {
    const revisit = new Revisit(work, await Judge.open(work), kinds);
    await forEachItem<Difference>(work, (items) => revisit.page(items));
  };
}
