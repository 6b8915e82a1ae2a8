// The simulator's prices in RU. They are near published figures, but they are a model: Cosmos DB's are stepped.

/** A collection's indexes besides the one on `_id`. */
export interface IndexLoad {
  secondary?: number;
  wildcard?: number;
}

const WRITE_RU_PER_KB = 5.5;
const SECONDARY_INDEX_RU = 1.15;
const WILDCARD_INDEX_RU_PER_KB = 5.5;
const READ_RU_PER_KB = 1;
const COUNT_RU_PER_DOCUMENT = 0.01;

/** A write that the server tried and turned down, such as the insert of a duplicate key. */
export const FAILED_WRITE_CHARGE = 2;

/** Anything under 1 KB is priced as 1 KB. */
function kilobytes(bytes: number): number {
  return Math.max(1, bytes / 1024);
}

function indexCharge(bytes: number, { secondary = 0, wildcard = 0 }: IndexLoad): number {
  return secondary * SECONDARY_INDEX_RU + wildcard * WILDCARD_INDEX_RU_PER_KB * kilobytes(bytes);
}

export function insertCharge(bytes: number, indexes: IndexLoad = {}): number {
  return WRITE_RU_PER_KB * kilobytes(bytes) + indexCharge(bytes, indexes);
}

/** Also for an upsert and for update operators; `bytes` is the size of what was sent. */
export function replaceCharge(bytes: number, indexes: IndexLoad = {}): number {
  return 2 * insertCharge(bytes, indexes);
}

export function deleteCharge(indexes: IndexLoad = {}): number {
  return insertCharge(0, indexes);
}

/** One `find`, `getMore`, `aggregate` or `distinct` whose reply has this size. */
export function readCharge(replyBytes: number): number {
  return READ_RU_PER_KB * kilobytes(replyBytes);
}

export function countCharge(documents: number): number {
  return readCharge(0) + COUNT_RU_PER_DOCUMENT * documents;
}

/** Building `indexes` over documents that are already stored, each priced as 1 KB. */
export function indexBuildCharge(documents: number, indexes: IndexLoad): number {
  return readCharge(0) + documents * indexCharge(0, indexes);
}
