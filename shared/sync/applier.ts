import { CostModel, READ_RU_PER_KB } from '../budget/cost-model.js';
import type { Sender } from '../copy/sender.js';
import type { Fix } from '../database/comparing.js';
import type { RawRecord } from '../database/database.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import type { Feed, Tracker } from '../database/tracking.js';
import { paced } from '../ranges/pages.js';
import type { RangeWork } from '../ranges/range-work.js';
import { redact } from '../secrets/redact.js';
import { mapLimited } from '../util/async.js';
import { bytesEachOf, Counterpart } from '../verify/counterpart.js';
import { openFixSender } from '../verify/fix.js';
import type { Parked } from './backlog.js';
import { claim, foreignAmong } from './foreign.js';
import { positionOf, type SyncState } from './state.js';

const READS_AT_ONCE = 4;
const CONFLICT = {
  code: 'conflict',
  reason: 'The target holds a different record under this key, which this dataset did not write.',
};
const TWIN = {
  code: 'duplicate-id',
  reason: 'The source has another record with this key, and the target can hold only one.',
};

const NOT_KEPT = {
  code: 'not-kept',
  reason: 'The target took the write, and does not hold what was sent.',
};

interface KeyedFix extends Fix<RawRecord> {
  key: string;
}

export interface Following {
  sync: SyncState;
  tracker: Tracker;
  feed: Feed;
  /** A write got no clear answer, and may still land. */
  onDoubt: () => void;
}

export interface Manner {
  /** A record is deleted and inserted rather than replaced. */
  afresh?: boolean;
  /** No later look will follow, so what is written is read back. */
  confirm?: boolean;
}

export interface Applied {
  /** What the target would not take. */
  refused: Parked[];
  /** The subjects whose record has left the source before its time. */
  living: Set<string>;
}

/** Makes the target's records of some subjects what the source's are now. Safe to repeat, at any time. */
export class Applier {
  #sender: Promise<Sender<KeyedFix>> | undefined;

  private constructor(
    private readonly work: RangeWork,
    private readonly following: Following,
    private readonly own: Counterpart,
    /** The other datasets that are copied into the same target. */
    private readonly siblings: Counterpart[],
    private readonly cost: CostModel,
  ) {}

  static async open(work: RangeWork, following: Following): Promise<Applier> {
    const { session, dataset } = work;
    const sharing = (await session.plan()).datasets.filter(
      ({ id, to }) => id !== dataset.id && fullName(to) === fullName(dataset.to),
    );
    const siblings = await Promise.all(sharing.map((other) => Counterpart.open(work, other)));
    const cost = await session.once(`subjects ${dataset.id}`, () =>
      Promise.resolve(new CostModel(READ_RU_PER_KB * Math.max(1, bytesEachOf(dataset) / 1024))),
    );
    return new Applier(work, following, await Counterpart.open(work, dataset), siblings, cost);
  }

  async apply(subjects: readonly string[], { afresh, confirm }: Manner): Promise<Applied> {
    const { feed, tracker, sync } = this.following;
    const { work } = this;
    const found = await mapLimited([...this.own.slices(subjects, 'target')], READS_AT_ONCE, async (some) => {
      // The target first: waiting for RU takes long, and a source record read before it would be stale.
      const ask = (): ReturnType<Feed['find']> => feed.find('target', some);
      const held = await retrying(() => paced(work, this.cost, some.length, ask), work.signal);
      const wanted = await retrying(() => feed.find('source', some), work.signal);
      return this.#pair(wanted.records.flat(), held.records.flat());
    });
    const refused = found.flatMap(({ twins }) => twins);
    const fixes = await this.#permitted(
      found.flatMap((each) => each.fixes),
      refused,
    );
    const living = await this.#living(found.flatMap((each) => each.fixes));
    const writes = fixes.filter(({ source }) => source);
    const deletes = fixes.filter(({ source, target }) => !source || (afresh && target));
    if (deletes.length > 0) {
      // A collection that has just been dropped looks as if all its records had been deleted.
      await retrying(() => tracker.ensureSame(positionOf(sync, work.dataset)), work.signal);
      // First, as what they free may be a key or a unique value that a write needs.
      await this.#send(
        deletes.map((fix) => ({ ...fix, source: undefined, size: 1 })),
        'deleted',
        refused,
      );
    }
    await this.#send(
      afresh ? writes.map((fix) => ({ ...fix, target: undefined })) : writes,
      'written',
      refused,
    );
    if (confirm) await this.#readBack(fixes, refused);
    return { refused, living };
  }

  async #readBack(fixes: KeyedFix[], refused: Parked[]): Promise<void> {
    const known = new Set(refused.map(({ key }) => key));
    const taken = fixes.filter(({ key }) => !known.has(key));
    for (const some of this.own.slices(taken, 'target')) {
      const held = await this.own.find(
        'target',
        some.map(({ key }) => key),
      );
      for (const [index, { key, source }] of some.entries())
        if (!this.#isRight({ source, target: held[index] })) refused.push({ key, ...NOT_KEPT });
    }
  }

  /** The order of fields counts: a query that matches a whole sub-document depends on it. */
  #isRight({ source, target }: Pick<KeyedFix, 'source' | 'target'>): boolean {
    if (!source || !target) return !source && !target;
    const { fields, reordered } = this.own.comparer.compare(source, target);
    return fields.length === 0 && !reordered;
  }

  async #living(fixes: KeyedFix[]): Promise<Set<string>> {
    const { own } = this;
    const gone = fixes.flatMap(({ key, source, target }) => (!source && target ? { key, target } : []));
    const expired = new Set(
      await own.those(gone, (some) =>
        own.comparer.expired(
          'target',
          some.map(({ target }) => target),
        ),
      ),
    );
    return new Set(
      gone.filter((each) => !expired.has(each)).map(({ key }) => this.following.feed.subjectOf(key)),
    );
  }

  #pair(wanted: RawRecord[], held: RawRecord[]): { fixes: KeyedFix[]; twins: Parked[] } {
    const { access } = this.own;
    const seenAt = Date.now();
    const fixes = new Map<string, KeyedFix>();
    const twins: Parked[] = [];
    for (const target of held) {
      const key = access.keyOf(target);
      fixes.set(key, { key, source: undefined, target, seenAt, size: 1 });
    }
    for (const source of wanted) {
      const key = access.keyOf(source);
      const before = fixes.get(key);
      if (before?.source) twins.push({ key, ...TWIN });
      if (!before || !this.#isRight(before))
        fixes.set(key, { key, source, target: before?.target, seenAt, size: source.size });
    }
    return { fixes: [...fixes.values()].filter((fix) => !this.#isRight(fix)), twins };
  }

  /** Leaves out those that would destroy a record of someone else's, or of another dataset. */
  async #permitted(fixes: KeyedFix[], refused: Parked[]): Promise<KeyedFix[]> {
    const { session, dataset } = this.work;
    const { guarded } = this.following.sync;
    const replaces = (await session.job()).onConflict === 'replace';
    const keysOf = (some: KeyedFix[]): string[] => some.map(({ key }) => key);
    const destroying = fixes.filter(({ target }) => target);
    const keys = keysOf(destroying);
    const unasked = keysOf(destroying.filter(({ source }) => !source || !replaces));
    const spared = guarded ? await foreignAmong(session, dataset, unasked) : new Set<string>();
    for (const sibling of this.siblings) {
      const theirs = await sibling.find('source', keys);
      for (const [index, { key, target }] of destroying.entries()) {
        const source = theirs[index];
        if (source && target && sibling.comparer.compare(source, target).fields.length === 0) spared.add(key);
      }
    }
    for (const { key, source } of destroying)
      if (source && spared.has(key)) refused.push({ key, ...CONFLICT });
    const permitted = fixes.filter(({ key }) => !spared.has(key));
    if (guarded) await claim(session, dataset, keysOf(permitted));
    return permitted;
  }

  async #send(fixes: KeyedFix[], counted: string, refused: Parked[]): Promise<void> {
    if (fixes.length === 0) return;
    const sender = await (this.#sender ??= openFixSender(this.work, this.own, this.following.onDoubt));
    const { written, rejected } = await sender.send(fixes);
    await this.work.commit({ counts: { [counted]: written } });
    for (const { record, verdict } of rejected)
      refused.push({ key: record.key, code: verdict.code, reason: redact(verdict.reason) });
  }
}
