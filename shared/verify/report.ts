import { fullName } from '../database/names.js';
import type { Migration } from '../migration/migration.js';
import type { Paged, PageRequest } from '../operations.js';
import type { Plan } from '../plan/plan.js';
import { failedOf } from '../proof/check.js';
import type { Proof } from '../proof/proof.js';
import { LATECOMER } from '../proof/scope.js';
import { pageOfItems } from '../ranges/items.js';
import { type Shelf, tallyPass } from '../ranges/pass.js';
import type { Counts } from '../ranges/range.js';
import { type Difference, type DifferenceKind, KINDS } from './difference.js';
import {
  countsOf,
  type Findings,
  loadFindings,
  loadPasses,
  type Mode,
  type SchemaDifference,
  totalOf,
} from './findings.js';

/** A report names this many differences; `listDifferences` has them all. */
const MOST_EXAMPLES = 10;

export interface Verification {
  /** Records of the source that were looked for in the target. */
  compared: number;
  missing: number;
  different: number;
  extra: number;
  /** On one side only, because their life is over. */
  expired: number;
  /** The same but for the order of their fields. */
  reordered: number;
  ru: number;
}

export interface OverallVerification extends Verification {
  mode: Exclude<Mode, 'off'>;
  /** False while it runs, and when it was cut short: the figures are then only those so far. */
  complete: boolean;
  /** Complete, and nothing was found. What that proves depends on the mode. */
  clean: boolean;
  /** Every record was compared in full, and all is the same. */
  identical: boolean;
  /** Sample: the source's records, and the share of any dataset's that could be wrong unnoticed, at 95 % confidence. */
  sample?: { of: number; doubtPercent: number };
  schema: SchemaDifference[];
  /** The first few. */
  differences: ListedDifference[];
}

export interface Repair {
  rewritten: number;
  deleted: number;
  /** By an undo, which sets only this and the figures below. */
  restored?: number;
  /** Left alone, because the target no longer held what the verification saw, or what the repair left. */
  changed: number;
  /** Tried, and still not right. */
  failed: number;
  ru: number;
}

export interface ListedDifference {
  dataset: string;
  key: string;
  kind: DifferenceKind;
  /** Of a different record. */
  fields?: string[];
  reason?: string;
}

/** What verification adds to a report, as a whole and by dataset id. */
export interface VerificationSections {
  overall: { verification?: OverallVerification; repair?: Repair };
  byDataset: Record<string, { verification?: Verification } | undefined>;
}

function figuresOf(counts: Counts = {}): Verification {
  const { compared, matched = 0, missing = 0, different = 0, extra = 0, expired = 0, reordered = 0 } = counts;
  const ru = Math.round(counts.ru ?? 0);
  return { compared: compared ?? matched, missing, different, extra, expired, reordered, ru };
}

function repairOf({ rewritten = 0, deleted = 0, restored, changed = 0, failed = 0, ru = 0 }: Counts): Repair {
  return {
    rewritten,
    deleted,
    ...(restored !== undefined && { restored }),
    changed,
    failed,
    ru: Math.round(ru),
  };
}

/** The rule of three: when none of n is wrong, fewer than 3 in n are, with 95 % confidence. */
function doubtOf(byDataset: Record<string, Counts>): number {
  const doubts = Object.values(byDataset).map(({ compared = 0, records = 0 }) =>
    compared >= records ? 0 : Math.min(100, Math.ceil(30_000 / compared) / 100),
  );
  return Math.max(0, ...doubts);
}

/** A verification that has been asked for voids the one before, even before it has stored anything. */
async function presentFindings(shelf: Shelf, { run }: Migration): Promise<Findings | undefined> {
  const findings = await loadFindings(shelf);
  return run.operation === 'verify' && findings?.operation !== run.operationNumber ? undefined : findings;
}

async function countsSoFar(shelf: Shelf, findings: Findings): Promise<Record<string, Counts>> {
  const passes = await loadPasses(shelf, findings.passes);
  const counts = countsOf(await Promise.all(passes.map((pass) => tallyPass(shelf, pass))));
  for (const each of Object.values(counts)) each.compared = Math.max(each.compared ?? 0, each.matched ?? 0);
  return counts;
}

export async function verificationSections(
  shelf: Shelf,
  migration: Migration,
  plan: Plan | undefined,
): Promise<VerificationSections> {
  const findings = await presentFindings(shelf, migration);
  if (!findings || findings.mode === 'off') return { overall: {}, byDataset: {} };
  const { mode, complete, schema, repair, operation } = findings;
  const counts = complete ? findings.counts : await countsSoFar(shelf, findings);
  const total = totalOf(counts);
  const figures = figuresOf({ compared: 0, ...total });
  const differs = KINDS.some((kind) => figures[kind] > 0);
  const clean = complete && !differs && schema.length === 0;
  // While a later operation runs, it may be deleting the items.
  const listable = differs && complete && migration.endedAt !== undefined;
  const verification: OverallVerification = {
    ...figures,
    mode,
    complete,
    clean,
    identical: clean && mode === 'full',
    sample: mode === 'sample' ? { of: total.records ?? 0, doubtPercent: doubtOf(counts) } : undefined,
    schema,
    differences: listable ? (await pageOf(shelf, findings, plan, { limit: MOST_EXAMPLES })).items : [],
  };
  const byDataset = (plan?.datasets ?? []).map(
    ({ id }) => [id, { verification: figuresOf(counts[id]) }] as const,
  );
  return {
    overall: {
      verification,
      repair: repair && operation === migration.run.operationNumber ? repairOf(repair) : undefined,
    },
    byDataset: Object.fromEntries(byDataset),
  };
}

/** A verification is not clean while a check of the proof has failed, and lists what the proof found of the schema. */
export function underProof(
  verification: OverallVerification | undefined,
  proof: Proof,
): OverallVerification | undefined {
  if (!verification || proof.verdict === 'unproved') return verification;
  const failed = failedOf(proof.checks);
  const schema = failed
    .filter(({ check, detail }) => check === 'schema' || detail.startsWith(LATECOMER))
    .map(({ dataset = '', detail }) => ({ dataset, message: detail }));
  const clean = verification.complete && failed.length === 0;
  return { ...verification, schema, clean, identical: clean && verification.mode === 'full' };
}

async function pageOf(
  shelf: Shelf,
  findings: Findings | undefined,
  plan: Plan | undefined,
  page: PageRequest,
): Promise<Paged<ListedDifference>> {
  const passes = await loadPasses(shelf, findings?.passes ?? []);
  const { items, next } = await pageOfItems<Difference>(shelf, passes, page);
  const listed = items.map(({ dataset, keyText, kind, fields, reason }) => {
    const from = plan?.datasets[dataset]?.from;
    return { dataset: from ? fullName(from) : '', key: keyText, kind, fields, reason };
  });
  return { items: listed, next };
}

export async function listDifferences(
  shelf: Shelf,
  migration: Migration,
  plan: Plan | undefined,
  page: PageRequest,
): Promise<Paged<ListedDifference>> {
  return pageOf(shelf, await presentFindings(shelf, migration), plan, page);
}
