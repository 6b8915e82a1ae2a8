// Shows whether a table has changed between two passes over it, although its cells expire. Each cell is summed under
// the time at which it will expire, so the sums of the times that have not come must be the same in both passes.
import { createHash } from 'node:crypto';
import type { Stillness, Sums } from '../database/tracking.js';
import { plural } from '../util/format.js';
import { sum } from '../util/numbers.js';
import { endOfCells, int32, int64 } from './cells.js';
import { type Atom, atomsOf } from './differing-columns.js';
import type { Filter } from './filter.js';
import { isStaticOnly, type Row } from './row.js';
import { hasCounters, keyColumns, type Table } from './table.js';

/** Each period of expiry is this much longer than the one before. The last begins after about a week. */
const GROWTH = 1.25;
const PERIODS = 62;
/** Keeps a sum exact over thirty million pages. */
const MODULUS = 2 ** 28;
/** Between the clocks of the nodes, in seconds. */
const SKEW = 2;

const LASTING = 'lasting';
/** Cells and rows of which the server tells no TTL. */
const UNTOLD = 'untold';
const KEY_ONLY = 'key-only';
/** Those two are spread by their hash, so that what is gone from one part does not hide what is new in another. */
const PARTS = 128;

/** `start` and `second` are seconds since 1970. */
function periodOf(start: number, second: number): number {
  return second <= start
    ? 0
    : Math.min(PERIODS - 1, 1 + Math.floor(Math.log(second - start) / Math.log(GROWTH)));
}

/** The sums of one page. Their names begin with #, so that no report shows them. */
export class PageSums {
  readonly sums: Sums = {};

  constructor(
    /** When the cutover began, in seconds since 1970. */
    private readonly start: number,
    private readonly filter: Filter | undefined,
  ) {}

  /** Whether it matters from which of these two seconds the row's TTLs count. */
  depends(row: Row, earliest: number, latest: number): boolean {
    const differs = (ttl: number): boolean =>
      periodOf(this.start, earliest + ttl) !== periodOf(this.start, latest + ttl);
    if (earliest === latest) return false;
    const cells = row.cells();
    const atoms = row.layout.places.flatMap((place) => atomsOf(row, cells, place));
    return atoms.some((atom) => Number.isFinite(ttlOf(row, atom)) && differs(ttlOf(row, atom)));
  }

  /** `now`: the server's second from which the row's TTLs count. */
  add(row: Row, now: number): void {
    this.#count('#rows');
    if (row.unreadable) return this.#count('#unread');
    this.sums[`#reached ${periodOf(this.start, now + SKEW)}`] = 1;
    const { table, places } = row.layout;
    const cells = row.cells();
    const keyUpTo = (columns: number): Buffer => row.data.subarray(0, endOfCells(row.data, columns));
    const [partition, key] = [keyUpTo(table.partitionKey.length), keyUpTo(keyColumns(table).length)];
    const all = places.map((place) => ({ place, atoms: atomsOf(row, cells, place) }));
    // A row leaves the filter when a value that the filter asks for expires.
    const tested = all.filter(({ place }) => this.filter?.positions.includes(place.value));
    const mostTtl = Math.min(
      ...tested.flatMap(({ atoms }) => atoms.map((atom) => ttlOf(row, atom) || Infinity)),
    );
    for (const { place, atoms } of all) {
      const { static: shared } = place.column;
      if (shared && !row.carriesStatics) continue;
      for (const atom of atoms) {
        const ttl = hasCounters(table) ? Infinity : Math.min(ttlOf(row, atom), mostTtl);
        // Static values show only while one of their partition's rows passes the filter.
        const untold = Number.isNaN(ttl) || (shared && this.filter !== undefined);
        const name = untold ? UNTOLD : ttl === Infinity ? LASTING : periodOf(this.start, now + ttl);
        this.#enter(name, [shared ? partition : key, int32(place.value), int64(atom.time ?? 0n), atom.bytes]);
        if (atom.time !== undefined && atom.time >= BigInt(this.start) * 1_000_000n) this.#count('#fresh');
      }
    }
    const bare = all.every(({ place, atoms }) => place.column.static === true || atoms.length === 0);
    if (bare && !isStaticOnly(table, cells)) this.#enter(KEY_ONLY, [key]);
  }

  #enter(kind: string | number, parts: Buffer[]): void {
    const digest = createHash('md5').update(Buffer.concat(parts)).digest();
    const hash = digest.readUInt32BE();
    const name = kind === UNTOLD || kind === KEY_ONLY ? `${kind} ${digest.readUInt32BE(4) % PARTS}` : kind;
    this.#count(`#count ${name}`);
    this.sums[`#hash ${name}`] = ((this.sums[`#hash ${name}`] ?? 0) + hash) % MODULUS;
  }

  #count(name: string): void {
    this.sums[name] = (this.sums[name] ?? 0) + 1;
  }
}

/** In seconds. Infinite for a cell that lasts, and not a number where the server does not tell. */
function ttlOf({ readAt }: Row, { expiresAt = NaN }: Atom): number {
  return (expiresAt - readAt) / 1000;
}

function partsOf(kind: string): string[] {
  return Array.from({ length: PARTS }, (_, part) => `${kind} ${part}`);
}

/** `start`, and `now` on this machine's clock, are seconds since 1970. */
export function compareSums(table: Table, before: Sums, after: Sums, start: number, now: number): Stillness {
  const lost = (name: string | number): number =>
    (before[`#count ${name}`] ?? 0) - (after[`#count ${name}`] ?? 0);
  const changed = (name: string | number): boolean =>
    lost(name) !== 0 || ((before[`#hash ${name}`] ?? 0) - (after[`#hash ${name}`] ?? 0)) % MODULUS !== 0;
  // Expiry only ever takes away.
  const written = (name: string | number): boolean => changed(name) && lost(name) <= 0;

  const periods = Array.from({ length: PERIODS }, (_, period) => period);
  const reached = Math.max(
    periodOf(start, now + SKEW),
    periods.findLastIndex((each) => after[`#reached ${each}`]),
  );
  const [due, ahead] = [periods.slice(0, reached + 1), periods.slice(reached + 1)];
  const [untoldParts, keyOnlyParts] = [partsOf(UNTOLD), partsOf(KEY_ONLY)];
  const [expired, untold, keyOnly] = [sum(due, lost), sum(untoldParts, lost), sum(keyOnlyParts, lost)];
  // A row whose last cell expires may stay, with only its key.
  const keyOnlyWritten =
    sum(keyOnlyParts.filter(written), (part) => Math.max(1, -lost(part))) > expired + untold;
  const fresher = (after['#fresh'] ?? 0) > (before['#fresh'] ?? 0);
  // A pass of an earlier release has no such sums, and must not pass for one of an empty table.
  const whole = [before, after].every((sums) => sums['#rows'] === sums.read);
  if (
    !whole ||
    fresher ||
    keyOnlyWritten ||
    [LASTING, ...ahead].some(changed) ||
    [...untoldParts, ...due].some(written)
  )
    return { seen: 'write' };

  const gone = [
    expired > 0 && `${plural(expired, 'cell')} at the end of their TTL`,
    untold > 0 && `${plural(untold, 'cell')} whose TTL the server does not tell`,
    keyOnly > 0 && `${plural(keyOnly, 'row')} with only a key, which tell no TTL`,
  ].filter(Boolean);
  if (gone.length > 0) {
    const expires = table.defaultTtl > 0 || periods.some((period) => before[`#count ${period}`]);
    const detail = `Gone during the cutover: ${gone.join('; ')}. Expiry and a delete look the same there, and can hide other writes among them.`;
    return { seen: expires ? 'doubt' : 'loss', detail };
  }
  if (after['#unread'])
    return { seen: 'doubt', detail: 'Tombstones hide a part of it, where a write would not be seen.' };
  return { seen: 'nothing' };
}
