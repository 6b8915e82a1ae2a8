import { withBackend } from '../backend.js';
import { EXIT } from '../exit-code.js';
import type { CommonOptions } from '../options.js';
import { everyItem } from '../paging.js';
import { print, printJson } from '../terminal.js';

export interface RejectsOptions extends CommonOptions {
  format?: 'jsonl' | 'csv';
  replay?: boolean;
}

export function differences(name: string, options: RejectsOptions): Promise<number> {
  return rejects(name, options);
}

export function rejects(name: string, options: RejectsOptions): Promise<number> {
  return withBackend(options, async ({ operations }) => {
    const all = [];
    for await (const reject of everyItem((after) => operations.rejects(name, { after, limit: 1000 })))
      all.push(reject);
    if (options.json) printJson(all);
    else if (all.length === 0) print('No record was rejected.');
    else for (const { dataset, key, reason, fix } of all) print(`${dataset} ${key}`, `  ${reason} ${fix}`);
    return EXIT.clean;
  });
}
