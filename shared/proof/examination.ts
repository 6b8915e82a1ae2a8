import { ledgerOf, type Totals } from '../copy/ledger.js';
import type { Dataset, Side } from '../database/database.js';
import type { Counted, Examiner, SourceIndexes } from '../database/examining.js';
import { fullName } from '../database/names.js';
import { retrying } from '../database/retry.js';
import { Refusal } from '../errors.js';
import type { Migration } from '../migration/migration.js';
import type { Session } from '../migration/session.js';
import type { Finding } from '../plan/finding.js';
import type { Group } from '../plan/owners.js';
import { followsChanges } from '../sync/state.js';
import { listNotices } from '../target/notices.js';
import { mapLimited } from '../util/async.js';
import { plural } from '../util/format.js';
import { countRetimed } from '../verify/retimed.js';
import { ProofBudget } from './budget.js';
import { type Check, type CheckName, checkOf } from './check.js';
import { askCount, countChecks, type CountContext, type Tallied } from './count.js';
import { openExaminer, standingChecks } from './identity.js';
import type { Evidence } from './proof.js';
import { type Compared, lifetimesCheck, recordsCheck } from './records.js';
import { compareSample, type SampleRequest } from './sample.js';
import { schemaChecks } from './schema.js';
import { narrowingChecks, rejectChecks, selectionChecks, unplannedOf } from './scope.js';
import { type Terms, weigh } from './weigh.js';

const NOT_THERE = 'One side does not have the dataset.';

/** What the caller knows of one dataset, and wants done with it. */
export interface Brief extends Pick<Tallied, 'read' | 'scanned'> {
  compared: Compared;
  /** Draw a fresh sample. */
  sample?: Pick<SampleRequest, 'suspects' | 'changing' | 'onWrong'>;
  /** Why its records and counts cannot be compared yet. */
  later?: string;
}

/** The occasion of a proof: the end of an operation, a cutover, or its rehearsal. */
export interface Occasion extends Pick<CountContext, 'changing'> {
  briefOf(dataset: Dataset): Brief | Promise<Brief>;
  /** The sync goes on, so indexes are still to be built and rejects to be tried again. */
  rehearsal?: boolean;
}

/** Runs the checks that every proof has. It writes to no database. */
export class Examination {
  readonly budget: ProofBudget;

  private constructor(
    private readonly session: Session,
    migration: Migration,
    private readonly occasion: Occasion,
    private readonly examiner: Examiner,
    private readonly terms: Terms,
    private readonly ledger: Record<string, Totals>,
    private readonly notices: Finding[],
  ) {
    this.budget = new ProofBudget(migration);
  }

  static async open(session: Session, migration: Migration, occasion: Occasion): Promise<Examination> {
    const terms = { plan: await session.plan(), job: await session.job() };
    const [examiner, ledger, notices] = await Promise.all([
      openExaminer(session),
      ledgerOf(session),
      listNotices(session),
    ]);
    return new Examination(session, migration, occasion, examiner, terms, ledger, notices);
  }

  /** All of the evidence but the checks. */
  heading(): Pick<Evidence, 'at' | 'source' | 'target' | 'alsoDue'> {
    const { examiner } = this;
    const alsoDue: CheckName[] = examiner.hasLifetimes ? ['lifetimes'] : [];
    return {
      at: new Date().toISOString(),
      source: examiner.placeOf('source'),
      target: examiner.placeOf('target'),
      alsoDue,
    };
  }

  /** `scope`, `source` and `target`. */
  async ofJob(): Promise<Check[]> {
    const { session, examiner, terms } = this;
    const findings = await retrying(() => examiner.ofServers(terms.plan.datasets));
    const selection = await unplannedOf(session).then(
      (unplanned) => selectionChecks(unplanned, findings, terms),
      (error: unknown) => {
        if (!(error instanceof Refusal)) throw error;
        return [checkOf('scope', 'failed', error.message)];
      },
    );
    return [...selection, ...(await standingChecks(session, examiner, findings))];
  }

  /** The others, for the datasets that are copied into one target. */
  async ofGroup(group: Group): Promise<Check[]> {
    const { examiner, occasion } = this;
    const briefs = await mapLimited(group, 2, async (dataset) => ({
      ...(await occasion.briefOf(dataset)),
      dataset,
    }));
    const identities = await mapLimited(group, 2, (dataset) =>
      retrying(() => examiner.identify('source', dataset)),
    );
    const { comparable, differences } = await retrying(() => examiner.compareSchemas(group[0]));
    if (!comparable || identities.includes(undefined)) {
      return briefs.flatMap(({ dataset, compared }) => [
        ...this.#rejects(dataset),
        recordsCheck(dataset, compared),
        checkOf('count', 'skipped', NOT_THERE, fullName(dataset.from)),
        ...differences.map((detail) => checkOf('schema', 'failed', detail, fullName(dataset.from))),
      ]);
    }
    const [{ checks, counts }, schema] = await Promise.all([
      this.#count(briefs),
      this.#schema(group, differences),
    ]);
    const own = await mapLimited([...briefs.entries()], 2, ([index, brief]) =>
      this.#ofDataset(brief, counts[index]),
    );
    const hidden = new Set(schema.flatMap(({ check, dataset }) => (check === 'lifetimes' ? dataset : [])));
    return [
      ...own
        .flat()
        .filter(
          ({ check, dataset, result }) =>
            check !== 'lifetimes' || result !== 'passed' || !hidden.has(dataset),
        ),
      ...checks,
      ...schema,
    ];
  }

  /** Each side's count by the cheap way. Nothing where one cannot tell, or the target may hold more than the filter covers. */
  async roughCounts(dataset: Dataset): Promise<Record<Side, number> | undefined> {
    const context = { examiner: this.examiner, budget: this.budget };
    const ask = (side: Side): Promise<Counted> =>
      askCount(context, { dataset }, side, { exact: false, filtered: true });
    const [source, target] = await Promise.all([ask('source'), ask('target')]);
    if ('unknown' in source || 'unknown' in target || source.filtered !== target.filtered) return undefined;
    return { source: source.count, target: target.count };
  }

  #rejects(dataset: Dataset): Check[] {
    return this.occasion.rehearsal ? [] : rejectChecks(dataset, this.ledger[dataset.id]);
  }

  async #count(briefs: (Brief & { dataset: Dataset })[]): ReturnType<typeof countChecks> {
    const { examiner, budget, occasion, ledger } = this;
    const later = briefs.find((brief) => brief.later)?.later;
    const [first, ...others] = briefs.map((brief) => ({
      ...brief,
      expiring: Boolean(brief.compared.counts.expiring),
      alreadyPresent: ledger[brief.dataset.id]?.alreadyPresent ?? 0,
    }));
    if (first && later === undefined)
      return countChecks({ examiner, budget, changing: occasion.changing }, [first, ...others]);
    return {
      checks: briefs.map(({ dataset }) => checkOf('count', 'skipped', later ?? '', fullName(dataset.from))),
      counts: [],
    };
  }

  async #schema(group: Group, ofFirst: string[]): Promise<Check[]> {
    const { session, examiner, terms, notices } = this;
    const { rehearsal = false } = this.occasion;
    const present = await retrying(async () => (await session.access(group[0])).indexes.list());
    const all = await mapLimited(group, 2, (dataset) => retrying(() => examiner.indexes(dataset)));
    const checks = await mapLimited([...group.entries()], 2, async ([at, dataset]) => {
      const indexes = [all[at], ...all] as [SourceIndexes, ...SourceIndexes[]];
      const findings = await retrying(() => examiner.ofDataset(dataset));
      const differences =
        at === 0 ? ofFirst : (await retrying(() => examiner.compareSchemas(dataset))).differences;
      const hidden = weigh('lifetimes', findings, terms, fullName(dataset.from));
      return [
        ...schemaChecks(dataset, { indexes, present, findings, differences, notices, rehearsal }, terms),
        ...hidden,
      ];
    });
    return checks.flat();
  }

  async #ofDataset(brief: Brief & { dataset: Dataset }, count: number | undefined): Promise<Check[]> {
    const { session, examiner, budget } = this;
    const { dataset, compared, later } = brief;
    const sample =
      brief.sample && (await compareSample(dataset, { session, examiner, budget, ...brief.sample }));
    const records =
      later === undefined
        ? recordsCheck(dataset, { ...compared, sample })
        : checkOf('records', 'skipped', later, fullName(dataset.from));
    const whole =
      dataset.settings.filter &&
      (await askCount({ examiner, budget }, brief, 'source', { exact: false, filtered: false }));
    const matched = {
      matched: count ?? compared.counts.records,
      of: whole && 'count' in whole ? whole.count : undefined,
    };
    const lifetimes = examiner.hasLifetimes
      ? [lifetimesCheck(records, compared.counts, await countRetimed(session, dataset.id))]
      : [];
    const missed = await this.#missedByReads(dataset, compared.counts.records, count);
    return [
      ...this.#rejects(dataset),
      ...narrowingChecks(dataset, matched),
      ...missed,
      records,
      ...lifetimes,
    ];
  }

  /** Records that one whole read of the source has found and another has not show that neither need have seen all. */
  async #missedByReads(dataset: Dataset, verified: number | undefined, counted = 0): Promise<Check[]> {
    if (verified === undefined || this.occasion.rehearsal) return [];
    const copied = followsChanges(this.terms.job) ? undefined : this.ledger[dataset.id]?.read;
    const missed = Math.max(verified, counted) - Math.min(verified, copied ?? verified);
    const doubt = missed > 0 ? await retrying(async () => this.examiner.replicaDoubt?.(dataset)) : undefined;
    if (doubt === undefined) return [];
    const detail = `It has ${plural(missed, 'record')} that the copy never read. ${doubt}`;
    return [checkOf('source', 'skipped', detail, fullName(dataset.from))];
  }
}
