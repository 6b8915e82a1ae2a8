import { redact } from './secrets/redact.js';

/** One line of the structured log. */
export interface LogEntry {
  /** Such as `range.done`. */
  event: string;
  level?: 'warning' | 'error';
  migration?: string;
  dataset?: string;
  range?: string;
  message?: string;
  [figure: string]: string | number | boolean | undefined;
}

export type Log = (entry: LogEntry) => void;

export function logLine(entry: LogEntry): string {
  return JSON.stringify({ ...entry, message: entry.message && redact(entry.message) });
}
