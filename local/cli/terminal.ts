import { redact } from '../../shared/secrets/redact.js';
import { printable } from '../../shared/util/printable.js';

/** Breaks prose between words. Tables and JSON, which hold runs of spaces, and commands to paste stay whole. */
function wrapped(line: string, columns: number): string {
  if (line.length <= columns || /\S {2}|^ *"|: rangeferry |^\$ /.test(line)) return line;
  return line.replace(new RegExp(`(.{1,${columns - 3}}|\\S+)(?: |$)`, 'g'), '$1\n  ').trimEnd();
}

function write(stream: NodeJS.WriteStream, lines: readonly string[]): void {
  const columns = (stream.isTTY && stream.columns > 20 && stream.columns) || Infinity;
  if (lines.length > 0)
    stream.write(`${lines.map((line) => wrapped(printable(line), columns)).join('\n')}\n`);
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
