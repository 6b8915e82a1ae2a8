import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { Refusal } from '../../shared/errors.js';
import { type JobText, readJobText } from '../../shared/job/job-text.js';
import { MAX_JOB_BYTES } from '../../shared/job/tree.js';

const CAUSES: Record<string, string> = {
  ENOENT: 'does not exist. Check the path',
  EISDIR: 'is a folder. Name the YAML or JSON file in it',
  EACCES: 'may not be read by this user. Check its permissions',
};

/** Reads one byte past the limit and no more, however large the file is. */
export async function readJobFile(path: string): Promise<JobText> {
  const bytes = await buffer(createReadStream(path, { end: MAX_JOB_BYTES })).catch((error: unknown) => {
    const { code = 'unknown cause' } = error as NodeJS.ErrnoException;
    throw new Refusal(`The job file ${path} ${CAUSES[code] ?? `cannot be read (${code})`}.`);
  });
  return readJobText(bytes);
}
