import { Refusal } from '../errors.js';
import { joinCells } from './cells.js';
import { keyCells } from './keys.js';

export const ENDED = 'end';

/** How far a scan has come. The first release stored only `state` and `carried`. */
export interface Cursor {
  /** The server's paging state, which points into a partition as well as between two. */
  state?: Buffer;
  /** A digest of the last partition whose static cells were handed out. */
  carried: string;
  /** The key of the partition that the state points into. */
  lastPartition?: Buffer[];
  /** The token that takes the place of the range's start, once the scan has stepped over tombstones. */
  after?: bigint;
}

export function cursorText({ state, carried, lastPartition = [], after }: Cursor): string {
  return [state?.toString('base64url'), carried, joinCells(lastPartition).toString('base64url'), after].join(
    '.',
  );
}

export function parseCursor(text: string | undefined): Cursor {
  if (text === undefined) return { carried: '' };
  const [, state, carried = '', key, after] =
    /^([\w-]*)\.([\w-]*)(?:\.([\w-]*)\.(-?\d+)?)?$/.exec(text) ?? [];
  if (!state && !after) {
    throw new Refusal('The stored cursor of a range is damaged. Cancel the migration and start a new one.');
  }
  return {
    state: state ? Buffer.from(state, 'base64url') : undefined,
    carried,
    lastPartition: key ? keyCells(key) : undefined,
    after: after ? BigInt(after) : undefined,
  };
}
