import { writeFile } from 'node:fs/promises';
import { assetUrl, readAsset } from '../../../functions/assets.js';
import { messageOf, Refusal } from '../../../shared/errors.js';
import type { RenderSignOff, SignOff } from '../../../shared/migration/sign-off.js';
import { withBackend } from '../backend.js';
import { EXIT } from '../exit-code.js';
import type { CommonOptions } from '../options.js';
import { tell } from '../terminal.js';
import { status } from './status.js';

/** Of rejects, and of differences. The page names the command that exports them all. */
const MOST_LISTED = 500;

export interface ReportOptions extends CommonOptions {
  html?: boolean;
  out?: string;
}

async function htmlReportOf(signOff: SignOff): Promise<string> {
  const css = await readAsset('report.css');
  const bundle = (await import(assetUrl('render-report.js').href)) as { renderSignOff: RenderSignOff };
  return bundle.renderSignOff(signOff, css);
}

async function save(path: string, page: string): Promise<void> {
  // An earlier report may have been signed.
  await writeFile(path, page, { flag: 'wx' }).catch((error: NodeJS.ErrnoException) => {
    const cause = error.code === 'EEXIST' ? 'it exists already' : messageOf(error);
    throw new Refusal(`Cannot write ${path}: ${cause}. Give --out another path.`);
  });
  tell(`The report is in ${path}.`);
}

export function report(name: string, options: ReportOptions): Promise<number> {
  const { html, json, out } = options;
  if (html && json) throw new Refusal('Give either --html or --json.');
  if (!html && out !== undefined) throw new Refusal('--out saves the HTML page, so it needs --html.');
  if (!html) return status(name, options);
  return withBackend(options, async ({ operations }) => {
    const found = await operations.report(name);
    const [rejects, differences] = await Promise.all([
      operations.rejects(found.id, { limit: MOST_LISTED }),
      operations.differences(found.id, { limit: MOST_LISTED }),
    ]);
    const madeAt = new Date().toISOString();
    const page = await htmlReportOf({
      report: found,
      rejects: rejects.items,
      differences: differences.items,
      madeAt,
    });
    if (out === undefined) process.stdout.write(page);
    else await save(out, page);
    return EXIT.clean;
  });
}
