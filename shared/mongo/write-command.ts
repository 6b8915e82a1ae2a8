import { ObjectId } from 'mongodb';
import type { Verdict } from '../database/database.js';
import { Sequence } from './driver-hooks.js';
import { Code, isRefused, kindOfCode, serverFault } from './faults.js';
import { raw } from './raw-bson.js';
import { piecesOf, type RawDocument, rawDocument } from './raw-document.js';
import type { Bill } from './server.js';
import type { View } from './view.js';

const STATEMENTS = { insert: 'documents', update: 'updates', delete: 'deletes' } as const;
export type Verb = keyof typeof STATEMENTS;

const NO_DOCUMENT = { _id: new ObjectId() };
/** Statements that change nothing: no collection takes an array as `_id`, and no time series a document without a time. */
const IDLE: Record<Verb, object> = {
  insert: { _id: [] },
  update: { q: NO_DOCUMENT, u: { $unset: { nothing: 1 } }, multi: true },
  delete: { q: NO_DOCUMENT, limit: 0 },
};

/** By their meaning these are about one document, so there is no need to ask. */
const OF_A_DOCUMENT = new Set<number>([
  Code.tooLarge,
  Code.invalidId,
  Code.documentValidationFailure,
  Code.bsonObjectTooLarge,
  Code.duplicateKey,
]);

/**
 * An idle statement does not get far enough to meet these: a bad name, a view, writes that are blocked, a quota,
 * a database that exists in other capitals, a full disk.
 */
const OF_THE_TARGET = new Set([73, 166, 371, 8000, 12501, 13297, 14031]);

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

/** A refusal of the whole command is given as an error of each statement. */
async function send(
  { server, collection }: View,
  verb: Verb,
  statements: readonly RawDocument[],
  bill: Bill,
): Promise<WriteReply & { whole?: boolean }> {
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
    if (!isRefused(error) || error.code === Code.unauthorized) throw error;
    const refusal = { code: error.code, errmsg: error.text };
    return { n: 0, errors: new Map(statements.map((_, index) => [index, refusal])), whole: true };
  }
  const { n = 0, writeErrors = [], writeConcernError } = reply;
  if (writeConcernError) throw serverFault('target', writeConcernError.code, writeConcernError.errmsg);
  return { n: Number(n), errors: new Map(writeErrors.map((error) => [Number(error.index), error])) };
}

/** Without the ids and figures that differ from one request to the next. */
function gistOf({ code, errmsg }: WriteError): string {
  return `${code} ${errmsg.replace(/[\da-f-]*\d[\da-f-]*/gi, '').slice(0, 100)}`;
}

function isOfDoubtfulCause({ code, errmsg }: WriteError): boolean {
  return !OF_A_DOCUMENT.has(code) && code !== Code.unauthorized && kindOfCode(code, errmsg) === 'fatal';
}

/** The error of a statement without any content. One that may pass tells nothing either way, and is thrown. */
async function idleError(target: View, verb: Verb, bill: Bill): Promise<WriteError | undefined> {
  const error = (await send(target, verb, [rawDocument(raw(IDLE[verb]).bytes)], bill)).errors.get(0);
  if (!error || kindOfCode(error.code, error.errmsg) === 'fatal') return error;
  throw serverFault('target', error.code, error.errmsg);
}

export async function ensureTakesInserts(target: View): Promise<void> {
  await idleError(target, 'insert', {});
}

/** Throws a refusal that no document has caused: one that an idle statement gets too. */
async function ensureOfDocuments(target: View, verb: Verb, errors: WriteError[], bill: Bill): Promise<void> {
  const known = errors.find(({ code }) => OF_THE_TARGET.has(code));
  const idle = known ? undefined : await idleError(target, verb, bill);
  const general = known ?? errors.find((error) => idle && gistOf(error) === gistOf(idle));
  if (general) throw serverFault('target', general.code, general.errmsg);
}

/** Sends raw statements, unordered, so that one that fails does not hold up the others. */
export async function writeCommand(
  target: View,
  verb: Verb,
  statements: readonly RawDocument[],
  bill: Bill,
): Promise<WriteReply> {
  const { n, errors, whole } = await send(target, verb, statements, bill);
  const doubtful = [...errors].filter(([, error]) => isOfDoubtfulCause(error));
  if (doubtful.length > 0) {
    const refusals = doubtful.map(([, error]) => error);
    await ensureOfDocuments(target, verb, refusals, bill);
  }
  // A router gives a shard's refusal of its whole share as an error of each document in that share.
  const relayed = target.server.router && verb === 'insert';
  const suspects = whole ? [...errors] : relayed ? doubtful : [];
  // Among several the culprit is unknown: an internal error makes the engine halve them until it is alone.
  if (suspects.length > 1)
    for (const [index, { errmsg }] of suspects) errors.set(index, { code: Code.internalError, errmsg });
  return { n, errors };
}
