import { redact } from '../../shared/secrets/redact.js';
import { printable } from '../../shared/util/printable.js';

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
