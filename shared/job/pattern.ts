// In a pattern, * stands for any text. \* is a star, \\ a backslash, and \x20 the character with that code.

/** The literal text before, between and after the wildcards. */
export function piecesOf(pattern: string): string[] {
  const pieces: string[] = [];
  let piece = '';
  for (const [token, escaped, code] of pattern.matchAll(/\\([*\\])|\\x([\da-fA-F]{2})|./gs)) {
    if (token === '*') {
      pieces.push(piece);
      piece = '';
    } else piece += escaped ?? (code === undefined ? token : String.fromCharCode(parseInt(code, 16)));
  }
  return [...pieces, piece];
}

/** The pattern that matches this name alone, also in a job file, which drops spaces around a value. */
export function patternFor(name: string): string {
  const code = (character: string): string => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`;
  return name.replace(/[*\\]/g, '\\$&').replace(/^[ \xa0]|[ \xa0]$|\p{Cc}/gu, code);
}

/** Each wildcard takes as little as it can. */
function between([head = '', ...pieces]: string[], text: string): string[] | undefined {
  if (pieces.length === 0) return head === text ? [] : undefined;
  if (!text.startsWith(head)) return undefined;
  const found: string[] = [];
  let at = head.length;
  for (const [index, piece] of pieces.entries()) {
    const start = index === pieces.length - 1 ? text.length - piece.length : text.indexOf(piece, at);
    if (start < at || !text.startsWith(piece, start)) return undefined;
    found.push(text.slice(at, start));
    at = start + piece.length;
  }
  return found;
}

/** What each wildcard stood for, or undefined without a match. An accent matches whether or not it is composed. */
export function captures(pieces: string[], text: string): string[] | undefined {
  const composed = (part: string): string => part.normalize();
  const found = between(pieces.map(composed), composed(text));
  return found && (between(pieces, text) ?? found);
}
