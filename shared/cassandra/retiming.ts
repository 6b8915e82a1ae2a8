// Reports the rows of which a fix makes a write time, or a tombstone's, that is not the application's.
import { remembered } from '../util/async.js';
import { isFarAhead, newestOf } from './fix-times.js';
import { RangeReader, type View } from './reader.js';
import { staticsOf, type Place, type Row } from './row.js';
import { WHOLE_TABLE } from './split.js';

const SAMPLE_ROWS = 4;

export class Retiming {
  readonly #sample = new Map<0, Promise<bigint | undefined>>();

  constructor(
    private readonly source: View,
    private readonly onRetime: (row: Row) => Promise<void>,
  ) {}

  /** These columns; with none, the row. Static ones go under their partition, since each of its rows shows them. */
  async note(row: Row, places: readonly Place[]): Promise<void> {
    const statics = places.filter(({ column }) => column.static);
    if (statics.length > 0) await this.onRetime(staticsOf(row));
    if (statics.length === 0 || statics.length < places.length) await this.onRetime(row);
  }

  /** Whether a delete at this time is of what a stranger wrote, by a clock that the application's will not reach. */
  async isStrangers(time: bigint, source: Row | undefined): Promise<boolean> {
    const own = newestOf([source]) ?? (await remembered(this.#sample, 0, () => this.#sampledTime()));
    return own !== undefined && isFarAhead(time, own);
  }

  async #sampledTime(): Promise<bigint | undefined> {
    const reader = new RangeReader(
      () => Promise.resolve({ ...this.source, filter: undefined }),
      WHOLE_TABLE,
      undefined,
    );
    return newestOf((await reader.next(SAMPLE_ROWS)).records);
  }
}
