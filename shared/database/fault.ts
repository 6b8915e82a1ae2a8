import type { Side } from './database.js';

export type FaultKind =
  /** Nothing was done; ask again later. */
  | 'throttled'
  /** The server took too long; ask for less. A write may have applied. */
  | 'timeout'
  /** The server is down or busy, or the connection broke. A write may have applied. */
  | 'unavailable'
  /** The credentials were refused; the secret may have been rotated. */
  | 'sign-in'
  /** Trying again will not help. */
  | 'fatal';

/** A database's failure, with the retry policy as data, so that the engine parses no messages. */
export class Fault extends Error {
  override readonly name = 'Fault';

  constructor(
    readonly kind: FaultKind,
    readonly side: Side,
    message: string,
    readonly retryAfterMs?: number,
  ) {
    super(message);
  }

  /** Whether the same request on the same connection may succeed a moment later. */
  get passing(): boolean {
    return this.kind === 'throttled' || this.kind === 'timeout' || this.kind === 'unavailable';
  }
}

/** Cosmos DB gives the delay only in the text of a throttle, and not always. */
export function retryAfterIn(message: string): number | undefined {
  const delay = /RetryAfterMs=(\d+)/.exec(message)?.[1];
  return delay === undefined ? undefined : Number(delay);
}
