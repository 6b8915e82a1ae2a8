import cassandra from 'cassandra-driver';
import { int32, int64, integerBytes, integerOf } from './cells.js';
import type { CqlType } from './cql-type.js';
import { textLiteral } from './cql.js';

const { types } = cassandra;

/** What filters and messages need of a scalar type. The copy itself decodes nothing. */
export interface Scalar {
  /** How a job writes a value. */
  example: string;
  /** Throws, or gives nothing, for text that is not a value of the type. */
  parse(text: string): Buffer | undefined;
  literal(bytes: Buffer): string;
  /** Absent where only equality has a meaning. */
  compare?(a: Buffer, b: Buffer): number;
}

const order = <T>(a: T, b: T): number => (a < b ? -1 : a > b ? 1 : a === b ? 0 : NaN);
const byInteger = (a: Buffer, b: Buffer): number => order(integerOf(a), integerOf(b));
const byBytes = (a: Buffer, b: Buffer): number => a.compare(b);
const DECIMAL = /^(-?\d+)(?:\.(\d+))?(?:e([+-]?\d{1,4}))?$/i;
const DAY_MS = 86_400_000;
/** A date is stored as days since 1970, plus this. */
const EPOCH_DAY = 2 ** 31;

function integer(size?: number): Scalar {
  return {
    example: size && size < 8 ? `a whole number that fits ${size * 8} bits` : '42, or "9007199254740993"',
    parse(text) {
      const bytes = /^-?\d+$/.test(text) ? integerBytes(BigInt(text), size) : undefined;
      return size === undefined || bytes?.length === size ? bytes : undefined;
    },
    literal: (bytes) => String(integerOf(bytes)),
    compare: byInteger,
  };
}

function floating(size: 4 | 8): Scalar {
  const read = (bytes: Buffer): number => (size === 4 ? bytes.readFloatBE(0) : bytes.readDoubleBE(0));
  return {
    example: '1.5',
    parse(text) {
      const bytes = Buffer.alloc(size);
      bytes[size === 4 ? 'writeFloatBE' : 'writeDoubleBE'](Number(text));
      return DECIMAL.test(text) ? bytes : undefined;
    },
    literal: (bytes) => String(read(bytes)),
    compare: (a, b) => order(read(a), read(b)),
  };
}

/** Dates roll over in `Date.parse`, so that 30 February would be read as a day in March. */
function dayOf(text: string): number | undefined {
  const ms = /^\d{4}-\d\d-\d\d$/.test(text) ? Date.parse(text) : NaN;
  return new Date(ms).toISOString().startsWith(text) ? ms / DAY_MS : undefined;
}

const text: Scalar = {
  example: '"text"',
  parse: (value) => Buffer.from(value),
  literal: (bytes) => textLiteral(bytes.toString()),
  compare: byBytes,
};

const uuid: Scalar = {
  example: '"123e4567-e89b-12d3-a456-426614174000"',
  parse: (value) =>
    /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(value)
      ? Buffer.from(value.replaceAll('-', ''), 'hex')
      : undefined,
  literal: (bytes) => new types.Uuid(bytes).toString(),
};

const SCALARS: Record<string, Scalar> = {
  ascii: text,
  text,
  uuid,
  timeuuid: uuid,
  tinyint: integer(1),
  smallint: integer(2),
  int: integer(4),
  bigint: integer(8),
  counter: integer(8),
  varint: integer(),
  float: floating(4),
  double: floating(8),
  boolean: {
    example: 'true or false',
    parse: (value) => (/^(true|false)$/.test(value) ? Buffer.of(value === 'true' ? 1 : 0) : undefined),
    literal: (bytes) => String(bytes[0] !== 0),
  },
  blob: {
    example: '"0xcafe"',
    parse: (value) => (/^0x([\da-f]{2})*$/i.test(value) ? Buffer.from(value.slice(2), 'hex') : undefined),
    literal: (bytes) => `0x${bytes.toString('hex')}`,
    compare: byBytes,
  },
  inet: {
    example: '"192.0.2.1"',
    parse: (value) => types.InetAddress.fromString(value).getBuffer(),
    literal: (bytes) => textLiteral(new types.InetAddress(bytes).toString()),
  },
  decimal: {
    example: '"7.50"',
    parse(value) {
      const [, whole, fraction = '', exponent = 0] = DECIMAL.exec(value) ?? [];
      if (whole === undefined) return undefined;
      return Buffer.concat([
        int32(fraction.length - Number(exponent)),
        integerBytes(BigInt(whole + fraction)),
      ]);
    },
    literal(bytes) {
      const scale = bytes.readInt32BE(0);
      if (scale < 0 || scale > 100) return `${integerOf(bytes.subarray(4))}e${-scale}`;
      return types.BigDecimal.fromBuffer(bytes).toString();
    },
    compare(a, b) {
      const [left, right] = [integerOf(a.subarray(4)), integerOf(b.subarray(4))];
      const shift = b.readInt32BE(0) - a.readInt32BE(0);
      // A shift beyond the digits of both decides no differently, and could take gigabytes.
      const factor = 10n ** BigInt(Math.min(Math.abs(shift), 3 * (a.length + b.length)));
      return shift > 0 ? order(left * factor, right) : order(left, right * factor);
    },
  },
  timestamp: {
    example: '"2025-01-31T12:00:00Z", with its time zone',
    parse(value) {
      if (/^-?\d+$/.test(value)) return int64(BigInt(value));
      const zoned = /^.{10}(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/.test(value);
      return zoned && dayOf(value.slice(0, 10)) !== undefined ? int64(BigInt(Date.parse(value))) : undefined;
    },
    literal(bytes) {
      const date = new Date(Number(integerOf(bytes)));
      return Number.isNaN(date.getTime()) ? String(integerOf(bytes)) : textLiteral(date.toISOString());
    },
    compare: byInteger,
  },
  date: {
    example: '"2025-01-31"',
    parse(value) {
      const day = dayOf(value);
      return day === undefined ? undefined : int32((day + EPOCH_DAY) | 0);
    },
    literal: (bytes) => textLiteral(types.LocalDate.fromBuffer(bytes).toString()),
    compare: byBytes,
  },
  time: {
    example: '"13:30:00"',
    parse: (value) =>
      /^([01]\d|2[0-3])(:[0-5]\d){2}(\.\d{1,9})?$/.test(value)
        ? types.LocalTime.fromString(value).toBuffer()
        : undefined,
    literal: (bytes) => textLiteral(types.LocalTime.fromBuffer(bytes).toString()),
    compare: byInteger,
  },
};

export function scalarOf(type: CqlType): Scalar | undefined {
  return type.kind === 'built-in' ? SCALARS[type.name] : undefined;
}
