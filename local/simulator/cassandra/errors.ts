import { randomUUID } from 'node:crypto';
import { int, Opcode, opcodeOf, Reader, response, short, shortBytes, string } from './wire.js';

export const ErrorCode = {
  server: 0x0000,
  protocol: 0x000a,
  badCredentials: 0x0100,
  unavailable: 0x1000,
  overloaded: 0x1001,
  writeTimeout: 0x1100,
  readTimeout: 0x1200,
  readFailure: 0x1300,
  writeFailure: 0x1500,
  syntax: 0x2000,
  unauthorized: 0x2100,
  invalid: 0x2200,
  configuration: 0x2300,
  alreadyExists: 0x2400,
  unprepared: 0x2500,
} as const;

const LOCAL_ONE = 0x0a;
const NONE_OF_ONE = [short(LOCAL_ONE), int(0), int(1)];

/** What the protocol demands behind the message. */
const DETAILS: Record<number, Buffer[]> = {
  [ErrorCode.unavailable]: [short(LOCAL_ONE), int(1), int(0)],
  [ErrorCode.writeTimeout]: [...NONE_OF_ONE, string('SIMPLE')],
  [ErrorCode.readTimeout]: [...NONE_OF_ONE, Buffer.of(0)],
  [ErrorCode.readFailure]: [...NONE_OF_ONE, int(1), Buffer.of(0)],
  [ErrorCode.writeFailure]: [...NONE_OF_ONE, int(1), string('SIMPLE')],
  [ErrorCode.alreadyExists]: [string(''), string('')],
  [ErrorCode.unprepared]: [shortBytes(Buffer.alloc(0))],
};

/** Thrown to answer a request with a CQL error. */
export class Refusal extends Error {
  constructor(
    message: string,
    readonly code: number = ErrorCode.invalid,
  ) {
    super(message);
  }
}

export function errorFrame(code: number, message: string): Buffer {
  return response(Opcode.error, int(code), string(message), ...(DETAILS[code] ?? []));
}

export function unpreparedFrame(id: Buffer): Buffer {
  return response(Opcode.error, int(ErrorCode.unprepared), string('Unknown prepared query'), shortBytes(id));
}

export function isUnprepared(frame: Buffer): boolean {
  return opcodeOf(frame) === Opcode.error && new Reader(frame).int() === ErrorCode.unprepared;
}

export function timeoutFrame(reading: boolean): Buffer {
  return errorFrame(reading ? ErrorCode.readTimeout : ErrorCode.writeTimeout, 'Operation timed out');
}

export function throttleFrame(retryAfterMs: number | undefined): Buffer {
  const id = randomUUID();
  const retry = retryAfterMs === undefined ? '' : `RetryAfterMs=${Math.ceil(retryAfterMs)}, `;
  return errorFrame(
    ErrorCode.overloaded,
    `Request rate is large: ActivityID=${id}, ${retry}Additional details='Response status code does not ` +
      `indicate success: TooManyRequests (429); Substatus: 3200; ActivityId: ${id}; Reason: ({\n  "Errors": [\n` +
      '    "Request rate is large. More Request Units may be needed, so no changes were made. Please retry ' +
      'this request later. Learn more: http://aka.ms/cosmosdb-error-429"\n  ]\n});',
  );
}
