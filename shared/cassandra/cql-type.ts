import { Refusal } from '../errors.js';
import { quote, textLiteral } from './cql.js';

/** A type as `system_schema` spells it, parsed. Stored as JSON. */
export interface CqlType {
  /** `built-in` covers scalars, `list`, `set`, `map`, `tuple` and `vector`; a `size` is a vector's dimension. */
  kind: 'built-in' | 'user' | 'custom' | 'size';
  name: string;
  of: CqlType[];
  frozen: boolean;
}

const SCALARS = new Set(
  (
    'ascii bigint blob boolean counter date decimal double duration empty float inet int smallint text time ' +
    'timestamp timeuuid tinyint uuid varchar varint'
  ).split(' '),
);
const COLLECTIONS = new Set(['list', 'set', 'map']);
const MAX_DEPTH = 256;

export function parseType(text: string): CqlType {
  const tokens = text.match(/"(?:[^"]|"")*"|'(?:[^']|'')*'|\w+|\S/g) ?? [];
  let at = 0;
  const fail = (): never => {
    throw new Refusal(`The column type ${text} is not one that rangeferry knows. Exclude its table.`);
  };
  const parse = (depth: number): CqlType => {
    if (depth > MAX_DEPTH) fail();
    const token = tokens[at++] ?? fail();
    if (tokens[at] !== '<') return leaf(token) ?? fail();
    const of: CqlType[] = [];
    do {
      at++;
      of.push(parse(depth + 1));
    } while (tokens[at] === ',');
    if (tokens[at++] !== '>' || !/^(frozen|list|set|map|tuple|vector)$/.test(token)) fail();
    if (token === 'frozen') return { ...(of[0] ?? fail()), frozen: true };
    return { kind: 'built-in', name: token, of, frozen: false };
  };
  const type = parse(0);
  return at === tokens.length ? type : fail();
}

function leaf(token: string): CqlType | undefined {
  const named = (kind: CqlType['kind'], name: string): CqlType => ({ kind, name, of: [], frozen: false });
  if (/^".+"$/s.test(token)) return named('user', token.slice(1, -1).replaceAll('""', '"'));
  if (/^'.+'$/s.test(token)) return named('custom', token.slice(1, -1).replaceAll("''", "'"));
  if (/^\d+$/.test(token)) return named('size', token);
  if (SCALARS.has(token)) return named('built-in', token === 'varchar' ? 'text' : token);
  return /^\w+$/.test(token) ? named('user', token) : undefined;
}

export function typeText({ kind, name, of, frozen }: CqlType): string {
  const head = kind === 'user' ? quote(name) : kind === 'custom' ? textLiteral(name) : name;
  const text = of.length === 0 ? head : `${head}<${of.map(typeText).join(', ')}>`;
  return frozen ? `frozen<${text}>` : text;
}

export function isBuiltIn(type: CqlType, name: string): boolean {
  return type.kind === 'built-in' && type.name === name;
}

export function isCollection(type: CqlType): boolean {
  return type.kind === 'built-in' && COLLECTIONS.has(type.name);
}

/** Each element or field is a cell of its own, with its own write time and TTL. */
export function isMultiCell(type: CqlType): boolean {
  return !type.frozen && (type.kind === 'user' || isCollection(type));
}

/** Whether values have the same bytes. Below the top everything is frozen, whether or not a server says so. */
export function sameType(a: CqlType, b: CqlType, nested = false): boolean {
  return (
    a.kind === b.kind &&
    a.name === b.name &&
    (nested || isMultiCell(a) === isMultiCell(b)) &&
    a.of.length === b.of.length &&
    a.of.every((inner, index) => sameType(inner, b.of[index] ?? inner, true))
  );
}

/** The type and all that it is made of, short of the fields of user types. */
export function partsOf(type: CqlType): CqlType[] {
  return [type, ...type.of.flatMap(partsOf)];
}
