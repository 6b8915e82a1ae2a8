import { redact } from '../../shared/secrets/redact.js';

/** Control characters, and those that reorder text: in a name or a key they could rewrite what the terminal shows. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

function escape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** One line that stays text on a terminal. */
export function printable(line: string): string {
  return line.replace(UNSAFE, escape);
}

function write(stream: NodeJS.WriteStream, lines: readonly string[]): void {
  if (lines.length > 0) stream.write(`${lines.map(printable).join('\n')}\n`);
}

/** A command's result. */
export function print(...lines: string[]): void {
  write(process.stdout, lines);
}

/** Progress, logs and errors. */
export function tell(...lines: string[]): void {
  write(process.stderr, lines.map(redact));
}

export function printJson(value: unknown): void {
  print(...JSON.stringify(value, undefined, 2).split('\n'));
}

/** Columns under a heading; those named in `numeric` are aligned right. */
export function table(
  heading: string[],
  rows: string[][],
  numeric: (column: number) => boolean = () => false,
): string[] {
  const all = [heading, ...rows].map((row) => row.map(printable));
  const widths = heading.map((_, column) =>
    all.reduce((width, row) => Math.max(width, row[column]?.length ?? 0), 0),
  );
  return all.map((row) =>
    row
      .map((cell, column) =>
        numeric(column) ? cell.padStart(widths[column] ?? 0) : cell.padEnd(widths[column] ?? 0),
      )
      .join('  ')
      .trimEnd(),
  );
}
