import type { Page, Reader, ReadRequest } from '../database/database.js';
import { packCursor, unpackBounds, unpackCursor } from './bounds.js';
import type { LowerBound } from './id-order.js';
import type { RawValue } from './raw-bson.js';
import type { RawDocument } from './raw-document.js';
import { dateAt, type Timeline } from './timeline.js';

/** How much longer than the last stretch the next is taken to be at most. */
const GROWTH = 4n;

/**
 * Reads a range of time, in pages of whole instants. A query unpacks every bucket that overlaps it, so it fetches
 * a stretch of `ahead` measurements, which is many pages.
 */
export class SeriesReader implements Reader<RawDocument> {
  readonly #to: RawValue | undefined;
  #position: LowerBound | undefined;
  #stretch: RawDocument[] = [];
  #likelyEnd: bigint | undefined;

  constructor(
    private readonly timeline: Timeline,
    { bounds, cursor }: ReadRequest,
    private readonly ahead: number,
    private readonly onStretch?: (records: RawDocument[]) => void,
  ) {
    const { from, to } = unpackBounds(bounds);
    this.#to = to;
    this.#position = cursor === undefined ? from && { value: from, inclusive: true } : unpackCursor(cursor);
  }

  async next(records: number): Promise<Page<RawDocument>> {
    if (this.#stretch.length === 0) await this.#readAhead();
    const stretch = this.#stretch;
    const last = stretch[records - 1] ?? stretch.at(-1);
    if (!last) return { records: [], cursor: undefined, last: true };
    const end = this.timeline.msOf(last.bytes);
    const later = stretch.findIndex(({ bytes }) => this.timeline.msOf(bytes) > end);
    this.#position = { value: dateAt(end), inclusive: false };
    const page = stretch.splice(0, later < 0 ? stretch.length : later);
    return { records: page, cursor: packCursor(this.#position), last: false };
  }

  /** Before 6.0 a server sorts all that a query covers, so the rest of the range is asked for only after a gap. */
  async #readAhead(): Promise<void> {
    const { timeline, ahead } = this;
    const [likelyEnd, end] = [this.#likelyEnd, this.#to?.bytes.readBigInt64LE()];
    const narrows = likelyEnd !== undefined && (end === undefined || likelyEnd < end);
    let stretch = narrows ? await timeline.following(this.#position, dateAt(likelyEnd), ahead) : [];
    if (stretch.length === 0) stretch = await timeline.following(this.#position, this.#to, ahead);
    const [first, last] = [stretch[0], stretch.at(-1)].map((record) => record && timeline.msOf(record.bytes));
    if (first === undefined || last === undefined) return;
    const start =
      this.#likelyEnd === undefined ? first : (this.#position?.value.bytes.readBigInt64LE() ?? first);
    this.#likelyEnd = last + (last - start + 1n) * GROWTH;
    this.onStretch?.(stretch);
    this.#stretch = stretch;
  }
}
