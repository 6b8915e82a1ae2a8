import { CostModel, READ_RU_PER_KB } from '../budget/cost-model.js';
import type { Answers, Comparer } from '../database/comparing.js';
import type { Dataset, DatasetAccess, RawRecord, Side } from '../database/database.js';
import { retrying } from '../database/retry.js';
import type { Session } from '../migration/session.js';
import { paced } from '../ranges/pages.js';
import type { RangeWork } from '../ranges/range-work.js';
import { remembered } from '../util/async.js';
import { clamp } from '../util/numbers.js';

const MOST_KEYS_AT_ONCE = 1000;
const MOST_BYTES_AT_ONCE = 1024 * 1024;

/** By access, so that a comparer goes when its connection is replaced. */
const comparers = new WeakMap<DatasetAccess, Map<0, Promise<Comparer>>>();

export async function comparerOf(session: Session, dataset: Dataset): Promise<Comparer> {
  const access = await session.access(dataset);
  const cache = comparers.get(access) ?? new Map<0, Promise<Comparer>>();
  comparers.set(access, cache);
  return remembered(cache, 0, () => retrying(() => access.comparer()));
}

export function bytesEachOf({ bytes, records }: Dataset): number {
  return Math.max(1, Math.round(bytes / Math.max(1, records)));
}

/** Questions about single records of one dataset: retried, and paced where they go to the target. */
export class Counterpart {
  private constructor(
    private readonly work: RangeWork,
    readonly dataset: Dataset,
    readonly access: DatasetAccess,
    readonly comparer: Comparer,
    private readonly cost: CostModel,
  ) {}

  /** The dataset must have the same target as the range that is being worked on. */
  static async open(work: RangeWork, dataset: Dataset): Promise<Counterpart> {
    const { session } = work;
    const cost = await session.once(`look-ups ${dataset.id}`, () =>
      Promise.resolve(new CostModel(READ_RU_PER_KB * Math.max(1, bytesEachOf(dataset) / 1024))),
    );
    const [access, comparer] = [await session.access(dataset), await comparerOf(session, dataset)];
    return new Counterpart(work, dataset, access, comparer, cost);
  }

  /** Cuts a list into parts whose records fit in memory and, when they are read from the target, in one request's RU. */
  *slices<T>(all: readonly T[], side: Side): Generator<T[]> {
    for (let start = 0; start < all.length;) {
      const byRu = side === 'target' ? this.work.pacer.batchRu() / this.cost.estimate(1) : Infinity;
      const byBytes = MOST_BYTES_AT_ONCE / bytesEachOf(this.dataset);
      yield all.slice(start, (start += Math.floor(clamp(Math.min(byRu, byBytes), 1, MOST_KEYS_AT_ONCE))));
    }
  }

  /** May give a record whose key has changed since, as when its shard key was set. */
  async follow(side: Side, keys: readonly string[]): Promise<(RawRecord | undefined)[]> {
    if (keys.length === 0) return [];
    const { work } = this;
    const request = (): ReturnType<DatasetAccess['lookup']> => this.access.lookup(side, keys);
    const ask = side === 'source' ? request : () => paced(work, this.cost, keys.length, request);
    return (await retrying(ask, work.signal)).records;
  }

  /** The records with exactly these keys. */
  async find(side: Side, keys: readonly string[]): Promise<(RawRecord | undefined)[]> {
    const records = await this.follow(side, keys);
    return records.map((record, index) =>
      record && this.access.keyOf(record) === keys[index] ? record : undefined,
    );
  }

  /** The source's records for these of the target, which have those keys. */
  async partnersOf(
    targets: readonly RawRecord[],
    keys: readonly string[],
  ): Promise<(RawRecord | undefined)[]> {
    const partners = await retrying(async () => this.comparer.partnersOf?.(targets), this.work.signal);
    return partners ?? this.find('source', keys);
  }

  /** Those of `items` for which the answer is yes. Most questions need no request, so RU are settled afterwards. */
  async those<T>(items: readonly T[], ask: (items: readonly T[]) => Promise<Answers>): Promise<T[]> {
    if (items.length === 0) return [];
    const { work, cost } = this;
    const { answers } = await retrying(() => paced(work, cost, 0, () => ask(items)), work.signal);
    return items.filter((_, index) => answers[index]);
  }

  async repeated(keys: readonly string[]): Promise<Set<string>> {
    if (keys.length === 0) return new Set();
    const answers = await retrying(async () => this.comparer.repeated?.(keys), this.work.signal);
    return new Set(keys.filter((_, index) => answers?.[index]));
  }
}
