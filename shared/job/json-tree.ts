import { createScanner, type Node, type ParseError, parseTree, printParseErrorCode } from 'jsonc-parser';
import { MAX_DEPTH, TOO_DEEP, type Tree, Unreadable } from './tree.js';

/** The parser is recursive and, after an error, may pass over a closing bracket. */
function ensureShallow(text: string): void {
  const scanner = createScanner(text, true);
  const awaited: string[] = [];
  while (scanner.getPosition() < text.length) {
    scanner.scan();
    const first = text.charAt(scanner.getTokenOffset());
    if (first === '{' || first === '[') awaited.push(first === '{' ? '}' : ']');
    else if (first === awaited.at(-1)) awaited.pop();
    if (awaited.length > MAX_DEPTH) throw new Unreadable(scanner.getTokenOffset(), `it ${TOO_DEEP}`);
  }
}

function treeOf({ type, offset: at, length, value, children = [] }: Node, text: string): Tree {
  if (type === 'array') return { kind: 'list', at, items: children.map((item) => treeOf(item, text)) };
  if (type === 'string') return { kind: 'scalar', at, text: value as string, quoted: true };
  if (type !== 'object') return { kind: 'scalar', at, text: text.slice(at, at + length), quoted: false };
  const entries = children.flatMap(({ children: [key, inner] = [] }) =>
    key && inner ? { key: key.value as string, at: key.offset, value: treeOf(inner, text) } : [],
  );
  return { kind: 'mapping', at, entries };
}

/** JSON, with comments and trailing commas. */
export function jsonTree(text: string): Tree {
  ensureShallow(text);
  const errors: ParseError[] = [];
  const root = parseTree(text, errors, { allowTrailingComma: true });
  const [first] = errors;
  if (root && !first) return treeOf(root, text);
  const code = first ? printParseErrorCode(first.error) : 'ValueExpected';
  const cause = code.replace(/\B[A-Z]/g, ' $&').toLowerCase();
  const hint = code === 'InvalidSymbol' ? '. Put names and text in straight double quotes' : '';
  throw new Unreadable(first?.offset ?? 0, `it is not JSON (${cause})${hint}`);
}
