import type { Migration } from '../migration/migration.js';
import type { Paged, PageRequest } from '../operations.js';
import type { Plan } from '../plan/plan.js';
import type { Shelf } from '../ranges/pass.js';

export interface Verification {
  compared: number;
  missing: number;
  different: number;
  extra: number;
}

export interface ListedDifference {
  dataset: string;
  key: string;
}

/** What verification adds to a report, as a whole and by dataset id. */
export interface VerificationSections {
  overall: { verification?: Verification; repair?: object };
  byDataset: Record<string, { verification?: Verification } | undefined>;
}

export function verificationSections(
  shelf: Shelf,
  migration: Migration,
  plan: Plan | undefined,
): Promise<VerificationSections> {
  return Promise.resolve(shelf && migration && (plan ?? true) && { overall: {}, byDataset: {} });
}

export function listDifferences(
  shelf: Shelf,
  migration: Migration,
  plan: Plan | undefined,
  page: PageRequest,
): Promise<Paged<ListedDifference>> {
  return Promise.resolve(shelf && migration && (plan ?? true) && page && { items: [] });
}
