import { find, qualifiedName, syntaxOf, tokenize, type Token } from './tokens.js';
import type { Value } from './wire.js';

export type StatementKind = 'read' | 'write' | 'ddl' | 'other';

/** What the simulator needs to know of a statement; worked out once when it is prepared. */
export interface Statement {
  query: string;
  tokens: Token[];
  kind: StatementKind;
  /** The first word, in lower case. */
  verb: string;
  /** What a DDL statement acts on: `keyspace`, `table`, `type`, `index`, `materialized`, ... */
  object: string;
  keyspace: string;
  table: string;
  system: boolean;
  counts: boolean;
  usesTimestamp: boolean;
  /** Set for `BEGIN ... BATCH` as text. */
  batch?: 'logged' | 'unlogged' | 'counter';
  /** The size of its literals, near enough. */
  literalBytes: number;
  /** The feature, if it uses one that Cosmos DB lacks. */
  unsupported?: string;
  keyIndexes: number[];
  columns: string[];
}

export interface BoundStatement {
  statement: Statement;
  values: Value[];
}

const KINDS = new Map<string, StatementKind>([
  ['select', 'read'],
  ...['insert', 'update', 'delete', 'begin'].map((verb) => [verb, 'write'] as const),
  ...['create', 'alter', 'drop', 'truncate', 'grant', 'revoke'].map((verb) => [verb, 'ddl'] as const),
]);
const SYNONYMS = new Map([
  ['columnfamily', 'table'],
  ['schema', 'keyspace'],
]);
const SYSTEM_KEYSPACE = /^system(_(schema|auth|distributed|traces|views|virtual_schema|cosmos))?$/;

export function analyze(query: string, currentKeyspace: string): Statement {
  const tokens = tokenize(query);
  const verb = syntaxOf(tokens[0]);
  const second = syntaxOf(tokens[1]);
  const kind = KINDS.get(verb) ?? 'other';
  const object = kind === 'ddl' ? (SYNONYMS.get(second) ?? second) : '';
  const { keyspace = currentKeyspace, name: table } = subject(tokens, kind, object);
  const has = (...words: string[]): boolean => find(tokens, ...words) >= 0;
  return {
    query,
    tokens,
    kind,
    verb,
    object,
    keyspace,
    table,
    system: SYSTEM_KEYSPACE.test(keyspace),
    counts: has('count', '('),
    usesTimestamp: kind === 'write' && usesTimestamp(tokens),
    batch: verb !== 'begin' ? undefined : second === 'unlogged' || second === 'counter' ? second : 'logged',
    literalBytes: tokens.reduce((sum, token) => sum + literalBytes(token), 0),
    unsupported: kind === 'ddl' ? undefined : unsupportedFeature(tokens),
    keyIndexes: [],
    columns: [],
  };
}

function subject(tokens: Token[], kind: StatementKind, object: string): { keyspace?: string; name: string } {
  const behind = (...words: string[]): number => tokens.findIndex((t) => words.includes(syntaxOf(t))) + 1;
  if (kind === 'other') return { name: '' };
  if (kind !== 'ddl') return qualifiedName(tokens, behind('from', 'into', 'update'));
  if (object === 'keyspace') return { keyspace: qualifiedName(tokens, 2).name, name: '' };
  if (object === 'table') return qualifiedName(tokens, 2);
  if (syntaxOf(tokens[0]) === 'truncate') return qualifiedName(tokens, 1);
  if (behind('on') > 0) return qualifiedName(tokens, behind('on'));
  return { keyspace: qualifiedName(tokens, object === 'materialized' ? 3 : 2).keyspace, name: '' };
}

/** `timestamp` is also a lawful column name, so it counts only inside a USING clause. */
function usesTimestamp(tokens: Token[]): boolean {
  const shape = tokens.map((token) => syntaxOf(token) || '_').join(' ');
  return / using (ttl (: )?\S+ and )?timestamp /.test(shape);
}

function literalBytes(token: Token): number {
  if (token.type === 'string') return Buffer.byteLength(token.text);
  if (token.type !== 'word' || !/^\d/.test(token.text)) return 0;
  return token.text.startsWith('0x') ? token.text.length / 2 - 1 : 4;
}

function unsupportedFeature(tokens: Token[]): string | undefined {
  const has = (...words: string[]): boolean => find(tokens, ...words) >= 0;
  if (has('select', 'distinct') && !has('distinct', ',') && !has('distinct', 'from')) return 'DISTINCT';
  if (has('tojson', '(') || has('fromjson', '(')) return 'toJson and fromJson';
  if (['<', '>', '='].some((sign) => has(sign, 'token', '('))) return 'token() on the right of a comparison';
  return undefined;
}
