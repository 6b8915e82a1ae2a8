import type { Dataset, RawRecord } from '../database/database.js';
import type { Examiner } from '../database/examining.js';
import { retrying } from '../database/retry.js';
import type { Session } from '../migration/session.js';
import { clamp } from '../util/numbers.js';
import { bytesEachOf, comparerOf } from '../verify/counterpart.js';
import type { ProofBudget } from './budget.js';

/** Of one dataset, and of all together. The sample is part of a cutover's downtime. */
const MOST_RECORDS = { each: 3000, all: 30_000 };
const LEAST_RECORDS = 20;
const MOST_BYTES = 8 * 1024 * 1024;
const KEYS_AT_ONCE = 250;
/** Of the budget. */
const MOST_SECONDS = 1;

export interface Sampled {
  compared: number;
  reordered: number;
  /** Keys as a person would write them. */
  wrong: string[];
  /** Some differed, and it is not known whether their changes are on the way. */
  undecided?: boolean;
}

export interface SampleRequest {
  session: Session;
  examiner: Examiner;
  budget: ProofBudget;
  /** Keys that are under suspicion, to be compared before those that are drawn. */
  suspects?: string[];
  /** Told the keys that are wrong, if any is. */
  onWrong?: (keys: string[]) => Promise<void>;
  /** Those of these keys whose change may still be on its way. Nothing where that is not known. */
  changing?: (keys: string[]) => Promise<Set<string> | undefined>;
}

/** Compares records that the source draws itself, so that what the range reader misses has its chance too. */
export async function compareSample(dataset: Dataset, request: SampleRequest): Promise<Sampled> {
  const { session, examiner, budget, suspects = [] } = request;
  const [access, comparer] = [await session.access(dataset), await comparerOf(session, dataset)];
  const share = MOST_RECORDS.all / (await session.plan()).datasets.length;
  const fitting = MOST_BYTES / bytesEachOf(dataset);
  const size = Math.floor(clamp(Math.min(share, fitting), LEAST_RECORDS, MOST_RECORDS.each));
  const drawn = (await retrying(async () => examiner.sample?.(dataset, size))) ?? [];
  const keys = [...new Set([...suspects, ...drawn])];
  const step = Math.floor(clamp(fitting / 4, 1, KEYS_AT_ONCE));
  const wrong: string[] = [];
  let [compared, reordered, spent] = [0, 0, 0];
  while (compared < keys.length && spent <= budget.rateOf(dataset) * MOST_SECONDS) {
    const some = keys.slice(compared, (compared = Math.min(keys.length, compared + step)));
    const [targets, sources] = await Promise.all(
      (['target', 'source'] as const).map((side) => retrying(() => access.lookup(side, some))),
    );
    const alone: Record<'source' | 'target', { key: string; record: RawRecord }[]> = {
      source: [],
      target: [],
    };
    for (const [index, key] of some.entries()) {
      const [source, target] = [sources?.records[index], targets?.records[index]];
      const comparison = source && target && comparer.compare(source, target);
      if (comparison?.reordered) reordered++;
      else if (comparison?.fields.length) wrong.push(key);
      else if (source && !target) alone.source.push({ key, record: source });
      else if (target && !source) alone.target.push({ key, record: target });
    }
    for (const side of ['source', 'target'] as const) {
      const records = alone[side].map(({ record }) => record);
      const { answers = [] } =
        records.length > 0 ? await retrying(() => comparer.expired(side, records)) : {};
      wrong.push(...alone[side].filter((_, index) => !answers[index]).map(({ key }) => key));
    }
    spent += targets?.charge ?? 0;
    await budget.pay(dataset, targets?.charge);
  }
  const changing = wrong.length > 0 && request.changing ? await request.changing(wrong) : new Set<string>();
  if (!changing) return { compared, reordered, wrong: [], undecided: true };
  const lasting = wrong.filter((key) => !changing.has(key));
  if (lasting.length > 0) await request.onWrong?.(lasting);
  return { compared, reordered, wrong: lasting.map((key) => access.describeKey(key)) };
}
