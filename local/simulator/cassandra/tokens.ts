export interface Token {
  /** `word` is a keyword, number or bare name; `name` is a quoted name. */
  type: 'word' | 'name' | 'string' | 'symbol';
  /** Words in lower case; names and strings without their quotes. */
  text: string;
  start: number;
  end: number;
}

const TOKEN =
  /--.*|\/\/.*|\/\*[^]*?\*\/|'((?:[^']+|'')*)'?|\$\$([^]*?)\$\$|"((?:[^"]+|"")*)"?|(\w+)|([^\s;])/g;

/** Splits CQL, so that nothing in a string, quoted name or comment is mistaken for a keyword. */
export function tokenize(cql: string): Token[] {
  const tokens: Token[] = [];
  for (const match of cql.matchAll(TOKEN)) {
    const [all, quoted, dollar, name, word, symbol] = match;
    const add = (type: Token['type'], text: string): unknown =>
      tokens.push({ type, text, start: match.index, end: match.index + all.length });
    if (quoted !== undefined) add('string', quoted.replaceAll("''", "'"));
    else if (dollar !== undefined) add('string', dollar);
    else if (name !== undefined) add('name', name.replaceAll('""', '"'));
    else if (word !== undefined) add('word', word.toLowerCase());
    else if (symbol !== undefined) add('symbol', symbol);
  }
  return tokens;
}

/** A token's text if it can be syntax, and '' for a string or a quoted name. */
export function syntaxOf(token: Token | undefined): string {
  return token?.type === 'word' || token?.type === 'symbol' ? token.text : '';
}

/** Where these keywords and symbols first stand in a row, or -1. */
export function find(tokens: Token[], ...words: string[]): number {
  return tokens.findIndex((_, start) => words.every((word, i) => syntaxOf(tokens[start + i]) === word));
}

/** Splits at `separator` outside any brackets. */
export function split(tokens: Token[], separator: string): Token[][] {
  const parts: Token[][] = [[]];
  let depth = 0;
  for (const token of tokens) {
    const syntax = syntaxOf(token);
    if (/^[({<[]$/.test(syntax)) depth++;
    else if (/^[)}>\]]$/.test(syntax)) depth--;
    if (depth === 0 && syntax === separator) parts.push([]);
    else parts.at(-1)?.push(token);
  }
  return parts;
}

/** Reads `[IF [NOT] EXISTS] [keyspace.]name`; `next` is the position behind it. */
export function qualifiedName(
  tokens: Token[],
  at: number,
): { keyspace?: string; name: string; next: number } {
  if (syntaxOf(tokens[at]) === 'if') at += syntaxOf(tokens[at + 1]) === 'not' ? 3 : 2;
  const first = tokens[at]?.text ?? '';
  return syntaxOf(tokens[at + 1]) === '.'
    ? { keyspace: first, name: tokens[at + 2]?.text ?? '', next: at + 3 }
    : { name: first, next: at + 1 };
}
