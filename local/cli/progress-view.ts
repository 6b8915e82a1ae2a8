import type { LogEntry } from '../../shared/log.js';
import type { Report } from '../../shared/migration/report.js';
import { openingOf } from './render/plan.js';
import { printable } from '../../shared/util/printable.js';
import { barsOf, paceOf, progressLine } from './render/progress.js';
import { tell } from './terminal.js';

const LOG_LINE_EVERY_MS = 10_000;
const REPEAT_WARNING_AFTER_MS = 30_000;

function parseEntry(line: string): Partial<LogEntry> {
  try {
    return JSON.parse(line) as LogEntry;
  } catch {
    return { level: 'error', message: line };
  }
}

/** Progress on stderr: bars that are redrawn on a terminal, plain lines anywhere else. */
export class ProgressView {
  readonly #live = process.stderr.isTTY && process.env.TERM !== 'dumb';
  #drawn = 0;
  #introduced = false;
  #last = { stage: '', at: 0 };
  #warned = { message: '', at: 0 };

  show(report: Report): void {
    if (!this.#introduced && report.estimate && report.phase !== 'assess') {
      this.#introduced = true;
      if (report.operation === 'migrate') this.say(...openingOf(report));
    }
    if (this.#live) return this.#draw(report);
    const stage = `${report.state} ${report.phase} ${report.stopping}`;
    if (
      report.state === 'pending' ||
      (stage === this.#last.stage && Date.now() - this.#last.at < LOG_LINE_EVERY_MS)
    )
      return;
    this.#last = { stage, at: Date.now() };
    tell(`${new Date().toISOString()} ${progressLine(report)}`);
  }

  /** Of what the functions log, only trouble is worth a line here. */
  log(line: string): void {
    const { level, dataset, message } = parseEntry(line);
    if (level === undefined || message === undefined) return;
    if (message === this.#warned.message && Date.now() - this.#warned.at < REPEAT_WARNING_AFTER_MS) return;
    this.#warned = { message, at: Date.now() };
    this.say(`${new Date().toISOString()} ${dataset === undefined ? '' : `${dataset}: `}${message}`);
  }

  say(...lines: string[]): void {
    this.clear();
    tell(...lines);
  }

  clear(): void {
    if (this.#drawn > 0) process.stderr.write(`\x1b[${this.#drawn}A\r\x1b[J`);
    this.#drawn = 0;
  }

  #draw(report: Report): void {
    const columns = process.stderr.columns || 80;
    const rows = process.stderr.rows || 24;
    const lines = [...barsOf(report, columns, Math.max(1, Math.min(20, rows - 6))), ...paceOf(report)];
    this.clear();
    // Wrapping is switched off, as a wrapped line would spoil the count of lines to erase.
    process.stderr.write(`\x1b[?7l${lines.map(printable).join('\n')}\n\x1b[?7h`);
    this.#drawn = lines.length;
  }
}
