import type { DatasetName, Verdict } from '../database/database.js';
import { fullName } from '../database/names.js';
import { Refusal } from '../errors.js';
import { formatBytes, formatCount } from '../util/format.js';
import { CODE, isInvalid, isSchemaMismatch, lacksCellOptions, ServerFault } from './faults.js';
import type { Row } from './row.js';

const COSMOS_ROW_BYTES = 2 * 1024 * 1024;
export const CELL_OPTIONS = [
  'cosmosdb_cell_level_timestamp = true',
  'cosmosdb_cell_level_timestamp_tombstones = true',
  'cosmosdb_cell_level_timetolive = true',
];

/** Cosmos DB refuses a large row with the code that it also uses for passing faults, so size is checked first. */
export function tooLarge(row: Row): Verdict | undefined {
  if (row.size <= COSMOS_ROW_BYTES) return undefined;
  const bytes = row.valueBytes();
  if (bytes <= COSMOS_ROW_BYTES) return undefined;
  return {
    kind: 'rejected',
    code: 'too-large',
    reason: `The row holds ${formatBytes(bytes)} (${formatCount(bytes)} bytes); Cosmos DB takes at most 2 MB.`,
    fix: 'Move its large values elsewhere or split the row in the source, then replay the rejects.',
  };
}

export function cellOptionsRefusal(table: DatasetName): Refusal {
  return new Refusal(
    `The target table ${fullName(table)} cannot keep write times. Create it again WITH ` +
      `${CELL_OPTIONS.join(' AND ')}, or copy without TTLs and write times: --no-preserve, or preserve: false.`,
  );
}

/** What a failed write means for its row. Throws what concerns the table or the server instead. */
export function verdictOf(error: unknown, row: Row, table: DatasetName): Verdict {
  if (!(error instanceof ServerFault)) throw error;
  if (error.kind === 'throttled') return { kind: 'throttled', retryAfterMs: error.retryAfterMs };
  if (lacksCellOptions(error)) throw cellOptionsRefusal(table);
  if (isInvalid(error) && !isSchemaMismatch(error)) {
    return {
      kind: 'rejected',
      code: 'refused',
      reason: `The target refused the row: ${error.detail}`,
      fix: 'Correct the row in the source, then replay the rejects.',
    };
  }
  const mayBeTheRow: number[] = [CODE.writeFailure, CODE.writeTimeout, CODE.serverError];
  if (!mayBeTheRow.includes(error.code)) throw error;
  const large = error.code === CODE.writeFailure && row.size > COSMOS_ROW_BYTES / 4;
  const hint = large ? ` The row holds ${formatBytes(row.valueBytes())}, and may pass 2 MB as stored.` : '';
  return { kind: 'unknown', reason: `${error.detail}.${hint}` };
}
