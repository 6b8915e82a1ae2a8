import type { Comparison } from '../database/comparing.js';
import type { RawRecord } from '../database/database.js';
import { fullName } from '../database/names.js';
import type { RangeWork } from '../ranges/range-work.js';
import { mapLimited } from '../util/async.js';
import { Counterpart } from './counterpart.js';
import type { Difference, DifferenceKind } from './difference.js';
import { wasRetimed } from './retimed.js';

const MOST_FIELDS_NAMED = 20;
const MOST_FIELD_LENGTH = 200;
const MARKS_AT_ONCE = 16;

export type Standing =
  | DifferenceKind
  | 'same'
  /** On one side only, because its life is over. */
  | 'expired'
  /** Only in the target, and outside the filter or from another dataset. */
  | 'foreign'
  /** On neither side. */
  | 'gone';

export interface Judgement extends Partial<Comparison> {
  key: string;
  standing: Standing;
  source: RawRecord | undefined;
  target: RawRecord | undefined;
  reason?: string;
}

export interface JudgeOptions {
  /** Only whether a key is on both sides. */
  keysOnly?: boolean;
  /** The target is known to hold nothing, and is not asked. */
  emptyTarget?: boolean;
}

type Having<K extends 'source' | 'target'> = Judgement & Record<K, RawRecord>;

function standingAs<K extends 'source' | 'target'>(
  all: readonly Judgement[],
  standing: Standing,
  side: K,
): Having<K>[] {
  return all.filter((each): each is Having<K> => each.standing === standing && each[side] !== undefined);
}

function keysOf(all: readonly Judgement[]): string[] {
  return all.map(({ key }) => key);
}

/** Says how single records of one dataset stand. Give it one of `own.slices` at a time: judgements hold their records. */
export class Judge {
  private constructor(
    private readonly work: RangeWork,
    readonly own: Counterpart,
    /** The other datasets that are copied into the same target. */
    private readonly siblings: Counterpart[],
    private readonly options: JudgeOptions,
  ) {}

  static async open(work: RangeWork, options: JudgeOptions = {}): Promise<Judge> {
    const { id, to } = work.dataset;
    const { datasets } = await work.session.plan();
    const sharing = datasets.filter((other) => other.id !== id && fullName(other.to) === fullName(to));
    const siblings = await Promise.all(sharing.map((other) => Counterpart.open(work, other)));
    return new Judge(work, await Counterpart.open(work, work.dataset), siblings, options);
  }

  /** Judges records that were read from the target. A suspect is read again on both sides. */
  async ofTargets(targets: readonly RawRecord[]): Promise<Judgement[]> {
    const keys = targets.map((record) => this.own.access.keyOf(record));
    return this.#confirm(await this.#pair(keys, await this.own.partnersOf(targets, keys), targets));
  }

  /** Reads both sides, and a suspect again. */
  async ofKeys(keys: readonly string[]): Promise<Judgement[]> {
    return this.options.emptyTarget ? this.ofSuspects(keys) : this.#confirm(await this.#read(keys));
  }

  /** For keys that were found wanting before, so that one more reading settles them. */
  async ofSuspects(keys: readonly string[]): Promise<Judgement[]> {
    const all = await this.#read(keys);
    await this.#excuseExpired(all);
    for (const sibling of this.siblings) await this.#yieldTo(sibling, all);
    await this.#excuseUncovered(all);
    return all;
  }

  /** A judgement that found a difference, as it is stored. */
  toDifference({ key, source, target, fields, reason }: Judgement, kind: DifferenceKind): Difference {
    const named = fields?.slice(0, MOST_FIELDS_NAMED).map((field) => field.slice(0, MOST_FIELD_LENGTH));
    return {
      key,
      keyText: this.own.access.describeKey(key),
      kind,
      fields: kind === 'different' ? named : undefined,
      reason: source?.unreadable ? `${source.unreadable.reason} ${source.unreadable.fix}` : reason,
      seen: target && this.own.comparer.fingerprint(target, source),
    };
  }

  async #confirm(first: Judgement[]): Promise<Judgement[]> {
    const settled = first.filter(({ standing }) => standing === 'same');
    const suspects = keysOf(first.filter(({ standing }) => standing !== 'same'));
    for (const keys of this.own.slices(suspects, 'target')) settled.push(...(await this.ofSuspects(keys)));
    return settled;
  }

  /** The target first: waiting for RU takes long, and a source record read before it would be stale. */
  async #read(keys: readonly string[]): Promise<Judgement[]> {
    const targets = this.options.emptyTarget ? [] : await this.own.find('target', keys);
    return this.#pair(keys, await this.own.find('source', keys), targets);
  }

  async #pair(
    keys: readonly string[],
    sources: readonly (RawRecord | undefined)[],
    targets: readonly (RawRecord | undefined)[],
  ): Promise<Judgement[]> {
    const all = keys.map((key, index): Judgement => {
      const [source, target] = [sources[index], targets[index]];
      if (!source || !target)
        return { key, source, target, standing: source ? 'missing' : target ? 'extra' : 'gone' };
      if (this.options.keysOnly) return { key, source, target, standing: 'same' };
      const comparison = this.own.comparer.compare(source, target);
      return {
        key,
        source,
        target,
        standing: comparison.fields.length > 0 ? 'different' : 'same',
        ...comparison,
      };
    });
    const untimely = all.filter(({ onlyWriteTimes }) => onlyWriteTimes);
    await mapLimited(untimely, Math.min(untimely.length, MARKS_AT_ONCE), (each) => this.#excuseRetimed(each));
    return all;
  }

  async #excuseRetimed(each: Judgement): Promise<void> {
    for (const key of new Set([each.key, each.sharedKey ?? each.key]))
      if (await wasRetimed(this.work, this.own.dataset, key)) each.standing = 'same';
  }

  async #excuseExpired(all: Judgement[]): Promise<void> {
    const { own } = this;
    for (const [standing, side] of [
      ['missing', 'source'],
      ['extra', 'target'],
    ] as const) {
      const expired = await own.those(standingAs(all, standing, side), (some) =>
        own.comparer.expired(
          side,
          some.map((each) => each[side]),
        ),
      );
      for (const each of expired) each.standing = 'expired';
    }
  }

  /** A record that another dataset put there is neither an extra, nor ours to overwrite. */
  async #yieldTo(sibling: Counterpart, all: Judgement[]): Promise<void> {
    const open = all.filter(({ standing }) => standing === 'extra' || standing === 'different');
    const theirs = await sibling.find('source', keysOf(open));
    const contested = open.flatMap((each, index) => {
      const source = theirs[index];
      if (source && each.standing === 'extra') each.standing = 'foreign';
      return source && each.standing === 'different' ? [{ each, source }] : [];
    });
    const held = await sibling.find('target', keysOf(contested.map(({ each }) => each)));
    for (const [index, { each, source }] of contested.entries()) {
      const target = held[index];
      const comparison = target && sibling.comparer.compare(source, target);
      if (!comparison || (comparison.fields.length > 0 && !comparison.onlyWriteTimes)) continue;
      each.standing = 'missing';
      each.reason = `Its key is taken by a record of ${fullName(sibling.dataset.from)}.`;
    }
  }

  /** Of the datasets that share a target, the first whose filter covers an extra reports it. */
  async #excuseUncovered(all: Judgement[]): Promise<void> {
    const { own } = this;
    const extras = standingAs(all, 'extra', 'target');
    for (const each of extras) each.standing = 'foreign';
    const covered = await own.those(extras, (some) => own.comparer.covers(some.map(({ target }) => target)));
    for (const each of covered) each.standing = 'extra';
    for (const sibling of this.siblings.filter(({ dataset }) => dataset.id < own.dataset.id)) {
      const left = standingAs(all, 'extra', 'target');
      const theirs = await sibling.those(left, (some) =>
        sibling.comparer.covers(some.map(({ target }) => target)),
      );
      for (const each of theirs) each.standing = 'foreign';
    }
  }
}
