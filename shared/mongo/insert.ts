import { type Verdict, WRITTEN } from '../database/database.js';
import { Code } from './faults.js';
import type { RawDocument } from './raw-document.js';
import type { Bill } from './server.js';
import { verdictOf } from './verdicts.js';
import type { View } from './view.js';
import { UNACCOUNTED, writeCommand } from './write-command.js';

/** A verdict for each document but those refused as duplicates, which only reading the target can judge. */
export async function insert(
  target: View,
  documents: readonly RawDocument[],
  bill: Bill,
): Promise<(Verdict | undefined)[]> {
  if (documents.length === 0) return [];
  const { n, errors } = await writeCommand(target, 'insert', documents, bill);
  const unlisted = n + errors.size === documents.length ? WRITTEN : UNACCOUNTED;
  return documents.map((document, index) => {
    const error = errors.get(index);
    if (!error) return unlisted;
    return error.code === Code.duplicateKey ? undefined : verdictOf(error.code, error.errmsg, document);
  });
}
