import type { Verdict } from '../database/database.js';
import { Sequence } from './driver-hooks.js';
import { Code, isRefused, serverFault } from './faults.js';
import { piecesOf, type RawDocument } from './raw-document.js';
import type { Bill } from './server.js';
import type { View } from './view.js';

const STATEMENTS = { insert: 'documents', update: 'updates', delete: 'deletes' } as const;
/** Errors of a whole command that one document in it can cause: bad values, names, sizes and shard keys. */
const DOCUMENT_CODES = new Set([
  2,
  14,
  15,
  22,
  52,
  53,
  57,
  Code.tooLarge,
  Code.shardKeyNotFound,
  Code.documentValidationFailure,
  Code.bsonObjectTooLarge,
  Code.duplicateKey,
]);

export interface WriteError {
  code: number;
  errmsg: string;
}

export interface WriteReply {
  /** Documents inserted, matched or deleted. */
  n: number;
  /** By the statement's position. */
  errors: Map<number, WriteError>;
}

interface RawReply {
  n?: number;
  writeErrors?: (WriteError & { index: number })[];
  writeConcernError?: WriteError;
}

/** The reply does not add up, so any statement that it does not list may or may not have applied. */
export const UNACCOUNTED: Verdict = {
  kind: 'unknown',
  reason: 'target: a reply did not account for every document.',
};

/** Sends raw statements, unordered, so that one that fails does not hold up the others. */
export async function writeCommand(
  { server, collection }: View,
  verb: keyof typeof STATEMENTS,
  statements: readonly RawDocument[],
  bill: Bill,
): Promise<WriteReply> {
  const command = {
    [verb]: collection.name,
    [STATEMENTS[verb]]: new Sequence(piecesOf(statements)),
    ordered: false,
    ...server.writeConcern,
  };
  let reply: RawReply;
  try {
    // An error's text may quote a document that is not valid UTF-8.
    reply = await server.exchange(collection.database, bill, (send) =>
      send<RawReply>(command, { enableUtf8Validation: false }),
    );
  } catch (error) {
    if (!isRefused(error) || !DOCUMENT_CODES.has(error.code)) throw error;
    // With several statements the culprit is unknown: an internal error makes the engine halve them until it is alone.
    const blamed = { code: statements.length === 1 ? error.code : 1, errmsg: error.text };
    return { n: 0, errors: new Map(statements.map((_, index) => [index, blamed])) };
  }
  const { n = 0, writeErrors = [], writeConcernError } = reply;
  if (writeConcernError) throw serverFault('target', writeConcernError.code, writeConcernError.errmsg);
  return { n: Number(n), errors: new Map(writeErrors.map((error) => [Number(error.index), error])) };
}
