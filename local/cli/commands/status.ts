import type { Report } from '../../../shared/migration/report.js';
import { formatCount } from '../../../shared/util/format.js';
import { withBackend } from '../backend.js';
import { EXIT } from '../exit-code.js';
import type { CommonOptions } from '../options.js';
import { everyItem } from '../paging.js';
import { summaryOf } from '../render/summary.js';
import { print, printJson, table } from '../terminal.js';

function overviewOf(reports: Report[]): string[] {
  if (reports.length === 0) return ['There are no migrations yet. "rangeferry run" starts one.'];
  const rows = reports.map(({ id, state, interrupted, createdAt, totals }) => [
    id,
    interrupted ? 'interrupted' : state,
    createdAt,
    formatCount(totals.read),
    formatCount(totals.rejected),
  ]);
  return table(['Migration', 'State', 'Began', 'Read', 'Rejected'], rows, (column) => column > 2);
}

export function status(name: string | undefined, options: CommonOptions): Promise<number> {
  return withBackend(options, async ({ operations }) => {
    if (name !== undefined) {
      const report = await operations.report(name);
      if (options.json) printJson(report);
      else print(...summaryOf(report, options));
      return EXIT.clean;
    }
    const reports: Report[] = [];
    for await (const report of everyItem((after) => operations.list({ after, limit: 50 })))
      reports.push(report);
    reports.sort((a, b) => a.createdAt.localeCompare(b.createdAt));
    if (options.json) printJson(reports);
    else print(...overviewOf(reports));
    return EXIT.clean;
  });
}
