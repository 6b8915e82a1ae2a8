import cassandra from 'cassandra-driver';
import type { Side } from '../database/database.js';
import { Fault, retryAfterIn, type FaultKind } from '../database/fault.js';
import { messageOf } from '../errors.js';

const { errors } = cassandra;

export const CODE = {
  serverError: 0x0000,
  badCredentials: 0x0100,
  unavailable: 0x1000,
  overloaded: 0x1001,
  bootstrapping: 0x1002,
  writeTimeout: 0x1100,
  readTimeout: 0x1200,
  readFailure: 0x1300,
  writeFailure: 0x1500,
  syntax: 0x2000,
  unauthorized: 0x2100,
  invalid: 0x2200,
  configuration: 0x2300,
  unprepared: 0x2500,
} as const;

const KINDS = new Map<number, FaultKind>([
  [CODE.serverError, 'unavailable'],
  [CODE.badCredentials, 'sign-in'],
  [CODE.unavailable, 'unavailable'],
  [CODE.overloaded, 'throttled'],
  [CODE.bootstrapping, 'unavailable'],
  [CODE.writeTimeout, 'timeout'],
  [CODE.readTimeout, 'timeout'],
  // Mostly a page that met too many tombstones or bytes, which a smaller page avoids.
  [CODE.readFailure, 'timeout'],
  [CODE.writeFailure, 'unavailable'],
  [CODE.unprepared, 'unavailable'],
]);

/** An error that the server itself answered with. */
export class ServerFault extends Fault {
  constructor(
    side: Side,
    readonly code: number,
    readonly detail: string,
  ) {
    super(KINDS.get(code) ?? 'fatal', side, `The ${side} answered: ${detail}`, retryAfterIn(detail));
  }
}

/** The driver wraps what each host said; the most telling of them is the cause. */
export function causeOf(error: unknown): unknown {
  if (!(error instanceof errors.NoHostAvailableError)) return error;
  const causes = Object.values((error.innerErrors ?? {}) as object).filter((cause) => cause instanceof Error);
  return causes.find((cause) => cause instanceof errors.AuthenticationError) ?? causes[0] ?? error;
}

export function faultOf(error: unknown, side: Side, endpoint: string): Fault {
  if (error instanceof Fault) return error;
  const cause = causeOf(error);
  if (cause instanceof errors.ResponseError) return new ServerFault(side, cause.code, cause.message);
  if (cause instanceof errors.AuthenticationError) {
    if (/Cannot achieve consistency|timed out/i.test(cause.message)) {
      const message = `The ${side} could not look up its user, as too few replicas of system_auth answer. Bring its nodes back, or give that keyspace replicas in this data center.`;
      return new Fault('unavailable', side, message);
    }
    return new Fault(
      'sign-in',
      side,
      `The ${side} refused the sign-in. Check the user name and password in its connection string; ` +
        'in a cassandra:// string, write a % as %25.',
    );
  }
  if (cause instanceof errors.OperationTimedOutError) {
    // Not the fault of the node that was asked: it may be waiting for another.
    return new Fault('timeout', side, `The ${side} did not answer in time.`);
  }
  return new Fault('unavailable', side, `The ${side} cannot be reached at ${endpoint}: ${messageOf(cause)}`);
}

/** The server understood the request and will never carry it out. */
export function isInvalid(error: unknown): error is ServerFault {
  const codes: number[] = [CODE.invalid, CODE.syntax, CODE.configuration];
  return error instanceof ServerFault && codes.includes(error.code);
}

export function lacksCellOptions(error: unknown): boolean {
  return isInvalid(error) && /cosmosdb_cell_level|timestamp not supported/i.test(error.detail);
}

/** Invalid for every row alike, because the table or a column is gone. */
export function isSchemaMismatch(error: ServerFault): boolean {
  return /unconfigured|(does not|doesn't) exist|undefined (column )?name|unknown identifier/i.test(
    error.detail,
  );
}
