import { randomInt } from 'node:crypto';
import type { Dataset, Side } from '../database/database.js';
import { DONE, type Outcome } from '../migration/outcome.js';
import type { Step, StepContext } from '../migration/step.js';
import type { NewRange, Pass } from '../ranges/pass.js';
import type { Counts } from '../ranges/range.js';
import { splitDatasets } from '../ranges/split.js';
import { blindDatasets } from '../sync/state.js';
import { sortable } from '../util/numbers.js';
import {
  countsOf,
  dropSuperseded,
  type Findings,
  loadFindings,
  type Mode,
  saveFindings,
  VERIFY_PASSES,
} from './findings.js';
import { unevenBuckets } from './key-sums.js';
import { recountRejects } from './replay.js';
import { type Scan, SCAN_SOURCE, SCAN_TARGET } from './scans.js';
import { runStages, type Stage } from './stage.js';
import { survey } from './survey.js';

/** Of each dataset. When that many agree, under 0.1 % of its records are wrong, with 95 % confidence. */
const SAMPLE_SIZE = 3000;

type Task = Omit<Scan, 'within'>;

/** Ranges of the datasets for which `taskOf` has something to do. */
async function scansOf(
  { session, migration }: StepContext,
  side: Side,
  taskOf: (dataset: Dataset) => Task | undefined,
): Promise<NewRange[]> {
  const datasets = (await session.plan()).datasets.filter((dataset) => taskOf(dataset));
  return (await splitDatasets(session, datasets, side, migration.limits)).map((range) => ({
    ...range,
    bounds: JSON.stringify({ within: range.bounds, ...taskOf(range.dataset) } satisfies Scan),
  }));
}

function countsIn(pass: Pass | undefined, { id }: Dataset): Counts {
  return pass?.result?.[id]?.counts ?? {};
}

export function scanStages(context: StepContext, { operation, mode, incomparable, only }: Findings): Stage[] {
  const scans = (side: Side, taskOf: (dataset: Dataset) => Task | undefined): Promise<NewRange[]> =>
    scansOf(context, side, (dataset) => (only?.includes(dataset.id) === false ? undefined : taskOf(dataset)));
  const named = (part: string): string => `${VERIFY_PASSES}${sortable(operation)}-${mode}-${part}`;
  if (mode === 'off') return [];
  if (mode === 'sample') {
    const seed = randomInt(2 ** 31);
    const taskOf = ({ id, records }: Dataset): Task => ({
      sample: { share: SAMPLE_SIZE / Math.max(SAMPLE_SIZE, records), seed },
      emptyTarget: incomparable.includes(id),
    });
    return [{ name: named('1'), activity: SCAN_SOURCE, ranges: () => scans('source', taskOf) }];
  }
  const keysOnly = mode === 'count';
  const isEmpty = (target: Pass | undefined, dataset: Dataset): boolean => !countsIn(target, dataset).read;
  return [
    {
      name: named('1'),
      activity: SCAN_TARGET,
      ranges: () => scans('target', ({ id }) => (incomparable.includes(id) ? undefined : { keysOnly })),
    },
    {
      name: named('2'),
      activity: SCAN_SOURCE,
      ranges: ([target]) =>
        scans('source', (dataset) =>
          isEmpty(target, dataset) ? { emptyTarget: true, sample: { share: 1, seed: 0 } } : { keysOnly },
        ),
    },
    {
      name: named('3'),
      activity: SCAN_SOURCE,
      ranges: ([target, source]) =>
        scans('source', (dataset) => {
          const seen = countsIn(target, dataset);
          const buckets = unevenBuckets(seen, countsIn(source, dataset));
          if (buckets.length === 0) return undefined;
          return { keysOnly, buckets, listDifferent: !seen.different && !seen.missing };
        }),
    },
  ];
}

/** The findings of this operation, complete or not. */
async function begin(
  context: StepContext,
  mode: Mode,
  operation: number,
  only?: number[],
): Promise<Findings> {
  const { session } = context;
  const earlier = await loadFindings(session);
  if (earlier?.operation === operation && earlier.mode === mode && !earlier.listedOnly) return earlier;
  const surveyed = mode === 'off' ? { schema: [], incomparable: [] } : await survey(session);
  const findings: Findings = { operation, mode, only, complete: false, passes: [], counts: {}, ...surveyed };
  if (earlier?.operation === operation) findings.repair = earlier.repair;
  findings.passes = scanStages(context, findings).map(({ name }) => name);
  await saveFindings(session, findings);
  return findings;
}

/** Scans the target, sums the source's keys, and looks up those that the sums leave in doubt. */
export async function verifyAs(
  context: StepContext,
  mode: Mode,
  operation: number,
  only?: number[],
): Promise<Outcome> {
  const { session } = context;
  const findings = await begin(context, mode, operation, only);
  if (!findings.complete) {
    const passes = await runStages(session, scanStages(context, findings));
    if (!Array.isArray(passes)) return passes;
    const counts = countsOf(passes.map(({ result }) => result));
    await saveFindings(session, { ...findings, complete: true, endedAt: Date.now(), counts });
  }
  await dropSuperseded(session, findings);
  return DONE;
}

export const verifyStep: Step = {
  name: 'verify',
  phase: 'verify',
  // A cutover has verified already, and the application may be writing to the target by now.
  applies: ({ migration }) =>
    Promise.resolve(migration.run.operation !== 'migrate' || migration.cutoverAt === undefined),
  async run(context): Promise<Outcome> {
    const { operation: asked, operationNumber } = context.migration.run;
    const { verify } = await context.session.job();
    const outcome = await verifyAs(
      context,
      verify === 'off' && asked === 'verify' ? 'full' : verify,
      operationNumber,
    );
    return outcome.next === 'done' && asked === 'verify' ? recountRejects(context) : outcome;
  },
};

/** While changes are being applied. What it finds is looked at again by the cutover, which alone finds unseen deletes. */
export const verifyLiveStep: Step = {
  name: 'verifyLive',
  phase: 'verify',
  async run(context): Promise<Outcome> {
    const { session, migration } = context;
    const blind = await blindDatasets(session);
    const seen = (await session.plan()).datasets.map(({ id }) => id).filter((id) => !blind.includes(id));
    const mode = seen.length > 0 ? (await session.job()).verify : 'off';
    return verifyAs(context, mode, migration.run.operationNumber, seen);
  },
};
