import { printable } from '../../shared/util/printable.js';

export type ExportFormat = 'json' | 'jsonl' | 'csv';

const FLUSH_AT_CHARACTERS = 64 * 1024;

/** A spreadsheet would run a cell that starts like a formula, even after blanks; an apostrophe keeps it text. */
export function csvCell(value: string): string {
  const text = printable(/^\s*[=+\-@＝＋－＠]|^[\t\r]/.test(value) ? `'${value}` : value);
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** False when the reader has gone, as with `| head`. Any other failure must not pass for a whole export. */
function flush(text: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error?: NodeJS.ErrnoException | null) =>
      error && error.code !== 'EPIPE' ? reject(error) : resolve(!error),
    );
  });
}

/** Waits for a slow reader, so that a long list is never held in memory. */
export async function streamLines(lines: AsyncIterable<string>): Promise<void> {
  let pending = '';
  for await (const line of lines) {
    pending += `${printable(line)}\n`;
    if (pending.length < FLUSH_AT_CHARACTERS) continue;
    if (!(await flush(pending))) return;
    pending = '';
  }
  await flush(pending);
}

function textOf(value: unknown): string {
  if (value === undefined) return '';
  if (Array.isArray(value)) return value.join(' ');
  return typeof value === 'string' ? value : JSON.stringify(value);
}

export async function* exportLines<T>(
  items: AsyncIterable<T>,
  format: ExportFormat,
  columns: readonly (keyof T & string)[],
): AsyncGenerator<string> {
  if (format === 'csv') yield columns.join(',');
  // An item of an array is held back until it is known whether a comma follows it.
  let held: string | undefined;
  if (format === 'json') yield '[';
  for await (const item of items) {
    if (format === 'csv') yield columns.map((column) => csvCell(textOf(item[column]))).join(',');
    else if (format === 'jsonl') yield JSON.stringify(item);
    else {
      if (held !== undefined) yield `${held},`;
      held = `  ${JSON.stringify(item)}`;
    }
  }
  if (held !== undefined) yield held;
  if (format === 'json') yield ']';
}
