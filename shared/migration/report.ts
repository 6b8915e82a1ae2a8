import { activityOf } from '../budget/board.js';
import { budgetOf } from '../budget/ceiling.js';
import { ledgerOf, noTotals, type Totals } from '../copy/ledger.js';
import type { Endpoints } from '../database/connect.js';
import { fullName } from '../database/names.js';
import type { Budget } from '../job/schema.js';
import type { Window } from '../job/timing.js';
import { loadPlan } from '../plan/plan.js';
import { type PlanSections, planSections } from '../plan/report.js';
import type { Proof } from '../proof/proof.js';
import { latestProof } from '../proof/report.js';
import { loadPass, type Pass, type Shelf, type Tally, tallyPass } from '../ranges/pass.js';
import type { Store } from '../store/store.js';
import type { Rehearsal } from '../sync/rehearsal.js';
import { type SyncReport, syncReportOf } from '../sync/report.js';
import { sum } from '../util/numbers.js';
import { underProof, type VerificationSections, verificationSections } from '../verify/report.js';
import {
  type AutomaticPause,
  isActive,
  type Limiter,
  type Migration,
  type Operation,
  type State,
  type StopReason,
} from './migration.js';
import { partitionOf } from './migrations.js';

/** How far the pass that is under way has come. `of` is an estimate until the end. */
export interface PassProgress {
  records: number;
  of: number;
  ranges: number;
  rangesDone: number;
}

export interface Progress extends PassProgress {
  recordsPerSecond: number;
  ruPerSecond: number;
  /** RU/s that the run means to use; absent while unknown, and for a target without RU. */
  budget?: number;
  secondsLeft?: number;
  limitedBy?: Limiter;
}

type Verified = VerificationSections['overall'];
type DatasetVerified = NonNullable<VerificationSections['byDataset'][string]>;

export interface DatasetReport extends DatasetVerified {
  from: string;
  to: string;
  /** Only the records that match it belong to the migration. */
  filter?: object;
  totals: Totals;
  progress?: PassProgress;
}

export interface Report extends PlanSections, Verified {
  id: string;
  name: string;
  state: State;
  operation: Operation;
  phase?: string;
  /** A pause or cancel that has been asked for and is not yet through. */
  stopping?: StopReason;
  /** Set on a pause that no person asked for, and that ends by itself. */
  pausedBy?: AutomaticPause;
  window?: Window;
  /** The process that ran it has died. It goes on when it is resumed. */
  interrupted?: boolean;
  createdAt: string;
  endedAt?: string;
  /** From then on the application may write to the target. */
  cutoverAt?: string;
  /** Time spent running, over all resumes. */
  seconds: number;
  error?: Migration['error'];
  endpoints?: Endpoints;
  budget?: Budget;
  totals: Totals;
  progress?: Progress;
  /** Of an online or incremental migration. Its counts are apart from `totals`. */
  sync?: SyncReport;
  /** Of its latest operation. Absent only in the answer of an app of the first release. */
  proof?: Proof;
  /** Only in the answer to the rehearsal of a cutover, whose proof the report then has. */
  rehearsal?: Rehearsal;
  datasets: DatasetReport[];
}

function progressOf({ counts, left, ranges, rangesDone }: Tally): PassProgress {
  const records = counts.read ?? 0;
  return { records, of: records + left, ranges, rangesDone };
}

/** The pass that is being worked on, or was when the run stopped, with its result so far. */
async function openPass(shelf: Shelf, migration: Migration): Promise<Pass | undefined> {
  if (migration.state === 'completed' || migration.pass === undefined) return undefined;
  const pass = await loadPass(shelf, migration.pass);
  return pass && { ...pass, result: await tallyPass(shelf, pass) };
}

/** Owners are written side by side, so the slowest decides; the charges learnt so far say how slow each is. */
function secondsLeft(
  migration: Migration,
  owners: Map<string, Tally[]>,
  activity: ReturnType<typeof activityOf>,
): number | undefined {
  const all = [...owners.values()].flat();
  if (activity.recordsPerSecond === 0) return undefined;
  const overall = sum(all, (tally) => tally.left) / activity.recordsPerSecond;
  const byOwner = [...owners].map(([owner, tallies]) => {
    const budget = budgetOf(migration.run.capacities[owner] ?? {}, migration.limits.budget);
    const ruEach =
      sum(tallies, ({ counts }) => counts.ru ?? 0) / sum(tallies, ({ counts }) => counts.read ?? 0);
    return (sum(tallies, (tally) => tally.left) * ruEach) / (budget ?? Infinity) || 0;
  });
  return Math.ceil(Math.max(overall, ...byOwner));
}

export async function reportOf(store: Store, migration: Migration): Promise<Report> {
  const { id, name, state, run } = migration;
  const shelf = { store, partition: partitionOf(id) };
  const [plan, pass] = await Promise.all([loadPlan(store, id), openPass(shelf, migration)]);
  const tallies = pass?.result;
  const ledger = await ledgerOf(shelf, pass);
  const verified = await verificationSections(shelf, migration, plan);
  const owners = new Map<string, Tally[]>();
  const datasets = (plan?.datasets ?? []).map((dataset): DatasetReport => {
    const tally = tallies?.[dataset.id];
    const { owner } = dataset.throughput;
    if (tally) owners.set(owner, [...(owners.get(owner) ?? []), tally]);
    const totals = ledger[dataset.id] ?? noTotals();
    return {
      from: fullName(dataset.from),
      to: fullName(dataset.to),
      filter: dataset.settings.filter,
      totals,
      ...verified.byDataset[dataset.id],
      progress: tally && progressOf(tally),
    };
  });
  const totals = noTotals();
  for (const field of Object.keys(totals) as (keyof Totals)[])
    totals[field] = sum(datasets, (each) => each.totals[field]);
  const activity = activityOf(migration, Date.now());
  const part = (field: keyof PassProgress): number => sum(datasets, (each) => each.progress?.[field] ?? 0);
  const active = isActive(state);
  const { sync, cutover } = await syncReportOf({ shelf, migration, plan, ledger });
  const cutOver = state === 'completed' && run.operation === 'migrate' ? cutover : undefined;
  const refused = sync?.cutover === 'refused' && sync.proof ? { proof: sync.proof, ru: 0 } : undefined;
  const proved =
    cutOver ?? refused ?? (await latestProof({ shelf, migration, plan, ledger, parked: sync?.parked ?? 0 }));
  const verification = underProof(verified.overall.verification, proved.proof);
  // A sync has no proof until its cutover, and programs wait for its verification before they ask for one.
  if (verification && proved.proof.verdict === 'unproved' && sync?.lagSeconds === undefined)
    verification.identical = false;
  const ru = totals.ru + (verification?.ru ?? 0) + (sync?.ru ?? 0) + Math.round(proved.ru);
  const sections = await planSections(shelf, migration, plan, ru);
  return {
    id,
    name,
    state,
    operation: run.operation,
    phase: migration.phase,
    stopping: active ? run.stop : undefined,
    pausedBy: run.pausedBy,
    window: migration.limits.window,
    createdAt: new Date(migration.createdAt).toISOString(),
    endedAt: migration.endedAt === undefined ? undefined : new Date(migration.endedAt).toISOString(),
    cutoverAt: migration.cutoverAt === undefined ? undefined : new Date(migration.cutoverAt).toISOString(),
    seconds: Math.round((migration.activeMs + (active ? Date.now() - run.startedAt : 0)) / 100) / 10,
    error: migration.error,
    endpoints: plan?.endpoints,
    budget: migration.limits.budget,
    totals,
    progress: tallies && {
      records: part('records'),
      of: part('of'),
      ranges: part('ranges'),
      rangesDone: part('rangesDone'),
      recordsPerSecond: activity.recordsPerSecond,
      ruPerSecond: activity.ruPerSecond,
      budget: activity.budget,
      secondsLeft: secondsLeft(migration, owners, activity),
      limitedBy: activity.limiter,
    },
    ...verified.overall,
    verification,
    sync,
    proof: proved.proof,
    ...sections,
    spent: sections.spent ?? cutover?.spent,
    datasets,
  };
}
