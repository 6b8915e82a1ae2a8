import { asNumber, asString, encode, fieldOf } from './raw-bson.js';
import type { Settings } from './settings.js';

export const Code = {
  BadValue: 2,
  UnknownError: 8,
  Unauthorized: 13,
  RequestEntityTooLarge: 16,
  NamespaceNotFound: 26,
  NamespaceExists: 48,
  ExceededTimeLimit: 50,
  ShardKeyNotFound: 61,
  ImmutableField: 66,
  CannotCreateIndex: 67,
  CommandNotSupported: 115,
  DuplicateKey: 11000,
  RequestRateTooLarge: 16500,
} as const;

/** Why one item, or a whole command, failed. */
export interface Failure {
  code: number;
  errmsg: string;
}

/** Thrown to answer the command with `ok: 0`. */
export class Refusal extends Error {
  readonly code: number;

  constructor(code: number, errmsg: string) {
    super(errmsg);
    this.code = code;
  }

  static of({ code, errmsg }: Failure): Refusal {
    return new Refusal(code, errmsg);
  }

  toReply(): Buffer {
    const codeName = Object.entries(Code).find(([, code]) => code === this.code)?.[0];
    return encode({ ok: 0, errmsg: this.message, code: this.code, codeName });
  }
}

/** The failure in an `ok: 0` reply, or in one entry of `writeErrors`. */
export function failureIn(document: Buffer): Failure {
  return {
    code: asNumber(fieldOf(document, 'code')) ?? Code.UnknownError,
    errmsg: asString(fieldOf(document, 'errmsg')) ?? '',
  };
}

export function throttled(delayMs: number, { retryAfter }: Settings): Failure {
  const errmsg = retryAfter
    ? `Error=16500, RetryAfterMs=${delayMs}, Details='Response status code does not indicate success: ` +
      "TooManyRequests (429); Substatus: 3200; Reason: (Request rate is large.)'"
    : 'Request rate is large';
  return { code: Code.RequestRateTooLarge, errmsg };
}

export function timedOut(rateLimited: boolean): Failure {
  const errmsg = `Request timed out. Retries due to rate limiting: ${rateLimited ? 'True' : 'False'}.`;
  return { code: Code.ExceededTimeLimit, errmsg };
}

export function duplicateKey(namespace: string): Failure {
  const errmsg = `E11000 duplicate key error collection: ${namespace}. Failed _id or unique index constraint.`;
  return { code: Code.DuplicateKey, errmsg };
}

export const TOO_LARGE: Failure = {
  code: Code.RequestEntityTooLarge,
  errmsg: "Error=16, Details='Response status code does not indicate success: RequestEntityTooLarge (413)'",
};

export const NO_RETRYABLE_WRITES: Failure = {
  code: Code.BadValue,
  errmsg:
    'Retryable writes are not supported. Please disable retryable writes by specifying "retrywrites=false" ' +
    'in the connection string or an equivalent driver specific config.',
};
