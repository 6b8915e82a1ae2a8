import type { Verdict } from '../database/database.js';
import { Fault, retryAfterIn } from '../database/fault.js';
import { formatBytes, formatCount } from '../util/format.js';
import { brief, Code, kindOfCode, serverFault } from './faults.js';
import type { RawDocument } from './raw-document.js';

const THEN_REPLAY = 'then replay the rejects.';

function rejected(code: string, reason: string, fix: string): Verdict {
  return { kind: 'rejected', code, reason, fix };
}

export function noShardKey(shardKey: string, isArray: boolean): Verdict {
  return isArray
    ? rejected(
        'shard-key-array',
        `The shard key ${shardKey} is an array, or inside one.`,
        `Give it a single value in the source, ${THEN_REPLAY}`,
      )
    : rejected(
        'shard-key-missing',
        `The shard key ${shardKey} is missing.`,
        `Set it in the source, ${THEN_REPLAY}`,
      );
}

export const CONFLICT = rejected(
  'conflict',
  'The target holds a different document with this _id.',
  `Delete it from the target, ${THEN_REPLAY} Or copy with onConflict: replace.`,
);

export const ID_TAKEN = rejected(
  'duplicate-id',
  'Another document has the same _id under another shard key value, or one that the collation makes equal, and the target can hold only one of them.',
  `Delete or renumber one of the two, ${THEN_REPLAY}`,
);

export const MEASUREMENT_ID_TAKEN = rejected(
  'duplicate-id',
  'Another document has the same _id, which a time series allows and a plain collection does not.',
  `Delete one of the two, ${THEN_REPLAY} Or copy into a time series.`,
);

export const NOT_TOLD_APART = rejected(
  'refused',
  'No query tells it from another measurement of the same instant, so it cannot be deleted alone.',
  "Delete that instant's measurements from the target, then verify and repair.",
);

export const NOT_UNIQUE = rejected(
  'unique-index',
  'Another document in the target has the same value in a unique index.',
  `Change one of the two, ${THEN_REPLAY}`,
);

/** For the documents that an error has left without an answer. Throws it again unless it may pass. */
export function verdictOfPassing(error: unknown): Verdict {
  if (!(error instanceof Fault) || !error.passing) throw error;
  const { kind, retryAfterMs, message: reason } = error;
  return kind === 'throttled' ? { kind, retryAfterMs } : { kind: 'unknown', reason };
}

/** For the error of one document in a write. Throws when it is about the user, not the document. */
export function verdictOf(code: number, text: string, document: RawDocument | undefined): Verdict {
  const kind = kindOfCode(code, text);
  if (kind === 'throttled') return { kind, retryAfterMs: retryAfterIn(text) };
  const fault = serverFault('target', code, text);
  if (fault.passing) return { kind: 'unknown', reason: fault.message };
  if (/Substatus: 1014|Partition key reached maximum size/i.test(text)) {
    return rejected(
      'partition-full',
      'Its shard key value has reached 20 GB.',
      'Copy into a collection with a finer shard key.',
    );
  }
  if (kind === 'sign-in' || code === Code.unauthorized) throw fault;
  if (code === Code.duplicateKey) return NOT_UNIQUE;
  if (code === Code.tooLarge || code === Code.bsonObjectTooLarge) {
    const size = document?.size ?? 0;
    const reason = `The document is ${formatBytes(size)} (${formatCount(size)} bytes), more than the target takes.`;
    return rejected(
      'too-large',
      reason,
      `Make it smaller, ${THEN_REPLAY} Or copy into a collection made for 16 MB documents.`,
    );
  }
  return rejected(
    'refused',
    `The target refused it with error ${code}: ${brief(text)}`,
    `Correct it in the source, ${THEN_REPLAY}`,
  );
}
