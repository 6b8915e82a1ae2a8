import { setTimeout as sleep } from 'node:timers/promises';
import { errorFrame, throttleFrame, timeoutFrame } from './errors.js';
import { asLastPage } from './results.js';
import type { Value } from './wire.js';

export interface InterceptedRequest {
  kind: 'read' | 'write' | 'ddl';
  keyspace: string;
  /** Empty for a statement about a keyspace or a type. */
  table: string;
  query: string;
  /** As on the wire; `undefined` is "unset". */
  values: Value[];
  pageSize: number | undefined;
}

export type Fault =
  /** Closes the connection without an answer. */
  | { type: 'cut'; applied: boolean }
  /** A read or write time-out from the server, as fits the request. */
  | { type: 'timeout'; applied?: boolean }
  | { type: 'throttle'; retryAfterMs?: number }
  /** Any CQL error; see `ErrorCode`. */
  | { type: 'error'; code: number; message?: string; applied?: boolean }
  /** Runs the request twice and answers once. */
  | { type: 'twice' }
  /** Runs the request late, even if its client has left by then. */
  | { type: 'delay'; ms: number }
  /** Returns the page as if it were the last. */
  | { type: 'end-early' };

export type Interceptor = (request: InterceptedRequest) => Fault | undefined;

/** A response, or `undefined` to close the connection. */
export type Answer = Buffer | undefined;

export function reachesServer(fault: Fault): boolean {
  if (fault.type === 'throttle') return false;
  const fails = fault.type === 'cut' || fault.type === 'timeout' || fault.type === 'error';
  return !fails || fault.applied === true;
}

export async function withFault(fault: Fault, reading: boolean, run: () => Promise<Answer>): Promise<Answer> {
  if (fault.type === 'delay') await sleep(fault.ms, undefined, { ref: false });
  const answer = reachesServer(fault) ? await run() : undefined;
  switch (fault.type) {
    case 'cut':
      return undefined;
    case 'timeout':
      return timeoutFrame(reading);
    case 'throttle':
      return throttleFrame(fault.retryAfterMs);
    case 'error':
      return errorFrame(fault.code, fault.message ?? 'A fault was injected.');
    case 'twice':
      return run();
    case 'delay':
      return answer;
    case 'end-early':
      return answer && asLastPage(answer);
  }
}
