import type { Catalog } from './catalog.js';
import { CELL_LEVEL_OPTIONS } from './ddl.js';
import { ErrorCode, Refusal } from './errors.js';
import type { Request } from './requests.js';
import type { BoundStatement } from './statement.js';

const MAX_ROW_BYTES = 2 * 1024 * 1024;
const MAX_BATCH_STATEMENTS = 100;

const ONE = 0x01;
const LOCAL_ONE = 0x0a;
const NO_TIMESTAMPS =
  'User specified timestamp not supported for this table. Please re-create the table with ' +
  `${CELL_LEVEL_OPTIONS.map((option) => `${option}=true`).join(' AND ')}.`;

export function writtenBytes({ statement, values }: BoundStatement): number {
  return values.reduce((sum, value) => sum + (value?.length ?? 0), statement.literalBytes);
}

/** Throws the refusal that Cosmos DB has for a read or write which Cassandra would accept. */
export function ensureSupported(
  request: Request,
  bound: BoundStatement[],
  catalog: Catalog,
  refuseQuorumReads: boolean,
): void {
  if (bound.length > MAX_BATCH_STATEMENTS) {
    throw new Refusal(`A batch can hold at most ${MAX_BATCH_STATEMENTS} statements.`);
  }
  let bytes = 0;
  for (const one of bound) {
    const {
      kind,
      keyspace,
      table,
      system,
      unsupported,
      usesTimestamp,
      batch = request.batch,
    } = one.statement;
    if (batch && batch !== 'unlogged') throw new Refusal('Only unlogged batches are supported.');
    if (unsupported) throw new Refusal(`Not supported: ${unsupported}.`);
    if (usesTimestamp && !catalog.table(keyspace, table).cellLevel) throw new Refusal(NO_TIMESTAMPS);
    if (kind === 'write') bytes += writtenBytes(one);
    if (kind === 'read' && !system && refuseQuorumReads && ![ONE, LOCAL_ONE].includes(request.consistency)) {
      throw new Refusal(
        "The consistency level of this read is stronger than the account's, which is Session.",
      );
    }
  }
  if (bytes > MAX_ROW_BYTES) throw new Refusal('Request size is too large', ErrorCode.writeFailure);
}
