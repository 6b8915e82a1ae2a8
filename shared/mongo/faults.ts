import {
  MongoAPIError,
  MongoError,
  MongoNetworkTimeoutError,
  MongoParseError,
  MongoServerError,
} from 'mongodb';
import type { Side } from '../database/database.js';
import { Fault, type FaultKind, retryAfterIn } from '../database/fault.js';
import { messageOf } from '../errors.js';

export const Code = {
  internalError: 1,
  unauthorized: 13,
  tooLarge: 16,
  authenticationFailed: 18,
  namespaceNotFound: 26,
  exceededTimeLimit: 50,
  invalidId: 53,
  shardKeyNotFound: 61,
  documentValidationFailure: 121,
  bsonObjectTooLarge: 10334,
  duplicateKey: 11000,
  throttled: 16500,
} as const;

/** Internal errors, elections, shutdowns, lost cursors, write conflicts, lock and replication time-outs, a failed `$sample`. */
const PASSING_CODES = new Set([
  1, 6, 7, 24, 43, 46, 63, 64, 89, 91, 112, 133, 134, 150, 175, 189, 202, 237, 262, 365, 9001, 10107, 11600,
  11601, 11602, 13388, 13435, 13436, 28799,
]);

/** A fault that keeps the server's error code, for the few places that act on one. */
export class ServerFault extends Fault {
  constructor(
    kind: FaultKind,
    side: Side,
    message: string,
    readonly code: number,
    /** The server's own words. */
    readonly text: string,
  ) {
    super(kind, side, message, retryAfterIn(text));
  }
}

export function hasCode(error: unknown, ...codes: number[]): boolean {
  return error instanceof ServerFault && codes.includes(error.code);
}

/** The server answered, and would answer the same again. */
export function isRefused(error: unknown): error is ServerFault {
  return error instanceof ServerFault && error.kind === 'fatal';
}

export function kindOfCode(code: number, text: string): FaultKind {
  if (code === Code.throttled) return 'throttled';
  if (code === Code.exceededTimeLimit) return 'timeout';
  if (code === Code.authenticationFailed || code === 391) return 'sign-in';
  if (code === Code.unauthorized && /requires authentication|invalid key|\(401\)/i.test(text))
    return 'sign-in';
  return PASSING_CODES.has(code) ? 'unavailable' : 'fatal';
}

/** Cosmos DB appends pages of diagnostics. */
export function brief(text: string): string {
  const line = text.replace(/\s+/g, ' ').trim();
  return line.length > 400 ? `${line.slice(0, 400)}...` : line;
}

/** From MongoDB 8.0 on, a shard itself turns away most users who come to it directly. */
function wayIn(side: Side, refusal: string): string {
  return /directly to a shard/.test(refusal)
    ? `The ${side}'s connection string names one shard of a cluster. Connect through a mongos.`
    : `Check the ${side} user's roles, and the account's firewall.`;
}

export function serverFault(side: Side, code: number, text: string): ServerFault {
  const kind = kindOfCode(code, text);
  const message =
    kind === 'sign-in'
      ? `${side}: the sign-in was refused. Check the user name, the password (a % in it is written %25) and authSource.`
      : `${side}: the server answered with error ${code}: ${brief(text)}` +
        (code === Code.unauthorized ? ` ${wayIn(side, text)}` : '');
  return new ServerFault(kind, side, message, code, text);
}

/** Anything that is not the driver's, such as a bug of ours, is returned as it is. */
export function faultOf(error: unknown, side: Side, hosts: readonly string[]): unknown {
  if (error instanceof MongoServerError) return serverFault(side, Number(error.code), error.message);
  const text = brief(messageOf(error));
  if (/reports m..imum wire version/.test(text)) {
    return new Fault(
      'fatal',
      side,
      `${side}: the server is too old. Upgrade it to MongoDB 4.2 or later. ${text}`,
    );
  }
  const misconfigured =
    error instanceof MongoParseError || (error instanceof MongoAPIError && !/closed|connected/i.test(text));
  if (misconfigured)
    return new Fault('fatal', side, `${side}: the driver refuses the connection string: ${text}`);
  if (!(error instanceof MongoError) && !(error instanceof Error && 'syscall' in error)) return error;
  return new Fault(
    error instanceof MongoNetworkTimeoutError ? 'timeout' : 'unavailable',
    side,
    `${side}: cannot reach ${hosts.join(',')} (${text}). Check the host and port, TLS, and the firewall.`,
  );
}
