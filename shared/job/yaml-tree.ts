import { Composer, type CST, isAlias, isScalar, isSeq, Lexer, type ParsedNode, Parser } from 'yaml';
import { type Entry, MAX_DEPTH, MAX_JOB_BYTES, TOO_DEEP, type Tree, Unreadable } from './tree.js';

const QUOTE_IT = 'Put a value that starts with a symbol, or holds ": ", in quotes';
/** The library's own messages quote the text. */
const CAUSES: Record<string, string> = {
  TAB_AS_INDENT: 'it is indented with a tab. Use spaces',
  BAD_INDENT: 'the indentation is uneven, or a bracket is not closed',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an unknown escape. Use single quotes',
  MISSING_CHAR: 'a closing quote, a colon, a comma, a dash or a space is missing',
  MULTILINE_IMPLICIT_KEY: 'a field lacks the colon and space after its name',
};
const OTHER_CAUSE = `it is not YAML. Check the indentation here and on the next line. ${QUOTE_IT}`;

/** The parser's stack shows the depth before anything recursive meets it. */
function* shallowTokens(text: string): Generator<CST.Token> {
  const parser = new Parser();
  for (const lexeme of new Lexer().lex(text)) {
    for (const token of parser.next(lexeme)) {
      // The library would go on, and build an error for each of a million stray brackets.
      if (token.type === 'error') throw new Unreadable(token.offset, OTHER_CAUSE);
      yield token;
    }
    if (parser.stack.length > MAX_DEPTH + 2) throw new Unreadable(parser.offset, `it ${TOO_DEEP}`);
  }
  yield* parser.end();
}

/** Follows aliases, and counts what they expand to. */
class TreeBuilder {
  readonly #anchors = new Map<string, ParsedNode>();
  readonly #targets = new Map<ParsedNode, ParsedNode | undefined>();
  #size = 0;

  build(node: ParsedNode | null, near: number, depth: number): Tree {
    const at = node?.range[0] ?? near;
    this.#size += 1 + (isScalar(node) ? node.source.length : 0);
    if (this.#size > MAX_JOB_BYTES) throw new Unreadable(at, 'its aliases expand to more than 1 MB');
    if (depth > MAX_DEPTH) throw new Unreadable(at, `it ${TOO_DEEP}`);
    if (node === null) return { kind: 'scalar', at, text: '', quoted: false };
    const isNew = !this.#targets.has(node);
    if (isNew) this.#targets.set(node, isAlias(node) ? this.#anchors.get(node.source) : undefined);
    if (isAlias(node)) {
      const target = this.#targets.get(node);
      if (!target)
        throw new Unreadable(at, 'a value that starts with * is an alias in YAML. Put it in quotes');
      return this.build(target, at, depth);
    }
    if (isNew && node.anchor) this.#anchors.set(node.anchor, node);
    if (node.tag !== undefined && node.tag !== 'tag:yaml.org,2002:str')
      throw new Unreadable(at, 'a value that starts with ! is a tag in YAML. Put it in quotes');
    if (isScalar(node))
      return { kind: 'scalar', at, text: node.source, quoted: node.type !== 'PLAIN' || !!node.tag };
    if (isSeq(node)) return { kind: 'list', at, items: node.items.map((x) => this.build(x, at, depth + 1)) };

    const own: Entry[] = [];
    const bases: Tree[] = [];
    for (const pair of node.items) {
      const key = this.build(pair.key, at, depth + 1);
      if (key.kind !== 'scalar') throw new Unreadable(key.at, `a field's name is not text. ${QUOTE_IT}`);
      const value = this.build(pair.value, key.at, depth + 1);
      if (key.text === '<<' && !key.quoted) bases.push(value);
      else own.push({ key: key.text, at: key.at, value });
    }
    return { kind: 'mapping', at, entries: [...own, ...bases.flatMap(inheritedFrom)] };
  }
}

function inheritedFrom(base: Tree): Entry[] {
  if (base.kind === 'scalar') throw new Unreadable(base.at, '<< takes an alias of fields');
  if (base.kind === 'list') return base.items.flatMap(inheritedFrom);
  return base.entries.map((entry) => ({ ...entry, inherited: true }));
}

/** What a web page or a chat adds to text that is copied from it. */
const LEFTOVERS: [RegExp, string][] = [
  [/^```/m, 'it has a Markdown fence. Remove the lines with ```'],
  [
    /^[ -]*([\w$]+: *)?\u00a0/m,
    'it has a no-break space where YAML needs a plain one. Type the spaces again',
  ],
];

export function yamlTree(text: string): Tree {
  for (const [pattern, cause] of LEFTOVERS) {
    const at = text.search(pattern);
    if (at >= 0) throw new Unreadable(at, cause);
  }
  // The failsafe schema leaves every scalar as text. The library's check for duplicates takes quadratic time.
  const composer = new Composer({ schema: 'failsafe', uniqueKeys: false });
  let root: ParsedNode | undefined;
  for (const { errors, contents } of composer.compose(shallowTokens(text), true)) {
    const [error] = errors;
    if (error) throw new Unreadable(error.pos[0], CAUSES[error.code] ?? OTHER_CAUSE);
    if (contents === null || (isScalar(contents) && contents.source === '')) continue;
    if (root) throw new Unreadable(contents.range[0], 'a second document begins. Keep one job in a file');
    root = contents;
  }
  if (!root) throw new Unreadable(0, 'it is empty. A job needs name, source, target and datasets');
  return new TreeBuilder().build(root, 0, 0);
}
