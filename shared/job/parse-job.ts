import type { z } from 'zod';
import { Refusal } from '../errors.js';
import { nearest } from './nearest.js';
import { type Job, jobSchema } from './schema.js';
import { fieldNames, holdsData, type Path, type Shape, shapeAt, shapeOf } from './shape.js';
import { MAX_DEPTH, TOO_DEEP } from './tree.js';

// No message repeats a value, or a key that is not a plain word: either may be a pasted connection string.

const MOST_PROBLEMS = 10;
const WORD = /^[A-Za-z_$][A-Za-z_ -]{0,29}$/;
const CONNECTION_STRING = /(mongodb(\+srv)?|cassandra):\/\/|;\s*password\s*=/i;
const ZONED_DATE = /^[+-]?\d{4,6}-\d\d-\d\d([T ][\d:.]+ ?(Z|[+-]\d\d:?\d\d))?$/i;
const TYPE_NAMES: Record<string, string> = {
  string: 'text',
  number: 'a number, without separators or a unit',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  object: 'fields with values',
  record: 'fields with values',
};

/** The line of a file that holds what is at a path. */
export type LineOf = (path: Path) => number | undefined;

interface Problem {
  path: Path;
  text: string;
}

/** As far as the schema knows the path. */
function nameOf(path: Path, shape: Shape): string {
  return path
    .filter((_, index) => shapeAt(shape, path.slice(0, index + 1)))
    .map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`))
    .join('')
    .replace(/^\./, '');
}

function isTooDeep(value: unknown, depth = 0): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return depth >= MAX_DEPTH || Object.values(value).some((inner) => isTooDeep(inner, depth + 1));
}

/** Its instant would depend on the machine that reads it. */
function isLocalTime(value: unknown): boolean {
  return typeof value === 'string' && !ZONED_DATE.test(value) && !Number.isNaN(Date.parse(value));
}

/** What a schema lets through, but would be stored as a leak or read as something else. */
function* hazards(value: unknown, shape: Shape | undefined, path: Path): Generator<Problem> {
  if (typeof value === 'string' && CONNECTION_STRING.test(value) && !holdsData(shape)) {
    yield { path, text: 'holds a connection string, which belongs in a secret' };
  } else if (typeof value === 'number' && !(Math.abs(value) <= Number.MAX_SAFE_INTEGER)) {
    const ways = 'write {"$numberLong": "digits"} for MongoDB, or "digits" for Cassandra';
    yield { path, text: `holds a number beyond 2^53, which would be rounded: ${ways}` };
  } else if (path.at(-1) === '$date' && isLocalTime(value)) {
    yield { path, text: 'must give each $date with its time zone, such as 2025-01-31T00:00:00Z' };
  } else if (typeof value === 'object' && value !== null) {
    for (const [key, inner] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
      if (key === '__proto__') yield { path: [...path, key], text: 'cannot hold a field named __proto__' };
      yield* hazards(inner, shapeAt(shape, [key]), [...path, key]);
    }
  }
}

function wordingOf(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code !== 'invalid_type') return undefined;
  if (issue.input === undefined) return 'is required';
  if (issue.input === null) return 'has no value';
  return `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}`;
}

function parseLocated<T>(schema: z.ZodType<T>, input: unknown, what: string, lineOf?: LineOf): T {
  if (isTooDeep(input)) throw new Refusal(`The ${what} is not valid: it ${TOO_DEEP}.`);
  const shape = shapeOf(schema);
  const sentence = (path: Path, text: string, name = nameOf(path, shape) || what): string => {
    const line = lineOf?.(path);
    return `${name}${line === undefined ? '' : ` (line ${line})`}: ${text}`;
  };
  const unknownField = (path: Path, key: string): string => {
    const names = fieldNames(shapeAt(shape, path));
    const meant = nearest(key, names);
    // A comma can cut a word out of a password in YAML, and in a file the line says enough.
    const shown = WORD.test(key) && (meant !== undefined || !lineOf);
    const name = shown ? [nameOf(path, shape), key].filter(Boolean).join('.') : undefined;
    const hint = meant === undefined ? `known: ${names.join(', ') || 'none'}` : `did you mean "${meant}"?`;
    return sentence([...path, key], `unknown field (${hint})`, name);
  };
  const refusal = (problems: string[]): Refusal =>
    new Refusal(`The ${what} is not valid. ${problems.slice(0, MOST_PROBLEMS).join('; ')}.`);

  const result = schema.safeParse(input, { error: wordingOf });
  if (!result.success) {
    throw refusal(
      result.error.issues
        .slice(0, MOST_PROBLEMS)
        .flatMap((issue) =>
          issue.code === 'unrecognized_keys'
            ? issue.keys.slice(0, MOST_PROBLEMS).map((key) => unknownField(issue.path, key))
            : sentence(issue.path, issue.message),
        ),
    );
  }
  const [hazard] = hazards(input, shape, []);
  if (hazard) throw refusal([sentence(hazard.path, hazard.text)]);
  return result.data;
}

/** Validates `input`, or throws a `Refusal` that lists the fields at fault. */
export function parseWith<T>(schema: z.ZodType<T>, input: unknown, what: string): T {
  return parseLocated(schema, input, what);
}

export function parseJob(input: unknown): Job {
  return parseWith(jobSchema, input, 'job');
}

/** As `parseJob`, with the line of each field at fault. */
export function parseJobAt(input: unknown, lineOf: LineOf): Job {
  return parseLocated(jobSchema, input, 'job', lineOf);
}
