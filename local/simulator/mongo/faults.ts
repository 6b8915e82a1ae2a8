/** What an interceptor sees. Handshakes, heartbeats and sign-in are not shown to it. */
export interface InterceptedRequest {
  /** `insert`, `find`, `getLastRequestStatistics`...; for a `customAction`, the action (`CreateCollection`). */
  command: string;
  database: string;
  collection: string | undefined;
  /** An insert's documents, or the statements of an update or delete, as raw BSON. Else empty. */
  documents: Buffer[];
  /** The command as raw BSON. */
  body: Buffer;
}

export type Fault =
  /** Closes the connection with no reply, before or after the command is applied. */
  | { kind: 'cut'; when: 'before' | 'after' }
  /**
   * Code 50. `part` applies the first half of a write's items, rounded up. With `perItem`, a write gets
   * the code in `writeErrors` for every item, applied or not, in place of `ok: 0`.
   */
  | { kind: 'timeout'; applied: 'none' | 'part' | 'all'; perItem?: boolean }
  /** 16500 for the whole command, or for a write's items from index `fromItem` on. The default delay is 5 ms. */
  | { kind: 'throttle'; fromItem?: number; retryAfterMs?: number }
  /** Fails the write's items at these indexes, or without `items` the whole command. */
  | { kind: 'refuse'; items?: number[]; code: number; message: string }
  /** Ends the cursor with no error after `keep` documents of this batch (default half, rounded down). */
  | { kind: 'endCursor'; keep?: number }
  /** Waits, then runs the command, even if the client has gone by then. */
  | { kind: 'delay'; ms: number };

/** Returns the fault for this request, if any. The request is held until a returned promise settles. */
export type Interceptor = (request: InterceptedRequest) => Fault | undefined | Promise<Fault | undefined>;

export const DEFAULT_FAULT_RETRY_AFTER_MS = 5;
