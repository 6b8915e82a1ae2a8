/** Figures that add up over pages, ranges and datasets, by name. */
export type Counts = Record<string, number | undefined>;

export function addCounts(total: Counts, more: Counts): Counts {
  for (const [name, count = 0] of Object.entries(more))
    if (count !== 0) total[name] = (total[name] ?? 0) + count;
  return total;
}

/** A part of one dataset, and how far a pass has come in it. Cursor and counts only ever change together. */
export interface Range {
  dataset: number;
  /** Opaque to all but the pass's activity. */
  bounds: string;
  /** Estimated records. */
  size: number;
  cursor?: string;
  counts: Counts;
  done: boolean;
  /** How often it has been taken up. */
  attempts: number;
  /** How many of those ended with everything that was sent also checkpointed. */
  cleanEnds?: number;
  /** How many chunks of items each attempt has checkpointed. Any others were left by a crash, and do not count. */
  chunks: Record<string, number>;
  /** What has been cut off its end. Stored with its narrowed bounds, and made into ranges before the pass can end. */
  offcuts?: Pick<Range, 'bounds' | 'size'>[];
  indivisible?: boolean;
  lease?: { run: string; expiresAt: number };
}

export function newRange(dataset: number, bounds: string, size: number): Range {
  return { dataset, bounds, size, counts: {}, done: false, attempts: 0, chunks: {} };
}

export function isLeased(range: Range, run: string, now: number): boolean {
  return !range.done && range.lease?.run === run && range.lease.expiresAt > now;
}
