import { readFile } from 'node:fs/promises';
import { parse } from 'yaml';
import { messageOf, Refusal } from '../../shared/errors.js';

/** The content of a YAML or JSON job file, not yet validated. */
export async function readJobFile(path: string): Promise<unknown> {
  try {
    return parse(await readFile(path, 'utf8'), { prettyErrors: false });
  } catch (error) {
    throw new Refusal(`The job file cannot be read: ${messageOf(error)}`);
  }
}
