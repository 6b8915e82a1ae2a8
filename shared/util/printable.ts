/** Control characters, and those that reorder text: in a name or a key they could rewrite what a person is shown. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

function escape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** One line that stays text on a terminal or a page. */
export function printable(line: string): string {
  return line.replace(UNSAFE, escape);
}
