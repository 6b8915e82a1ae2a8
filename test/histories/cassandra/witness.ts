// What only a witness of the history can know of a table, as CQL does not tell it.
import {
  type Cell,
  hidesItsLife,
  isFading,
  isList,
  isStaticOnly,
  type Key,
  ownCellsOf,
  type Row,
  type Table,
  whereOf,
  withoutFading,
} from './contents.js';

export class Notes {
  /** Of every row that the application has written, but the fading ones. */
  readonly keys: Key[] = [];
  /** Rows that were never inserted, only updated. */
  readonly unmarked: Key[] = [];
  /** Partitions that a stranger has written to in the target, by a clock that is ahead of the application's. */
  readonly overtaken = new Set<number>();
  /** It has had cells with seconds to live. */
  fades = false;
  /** And of some of those, the source does not tell the TTL. */
  fadesUntold = false;
  /** It has had a row or cell whose lifetime is hidden. */
  hidesLifetimes = false;
  /** The target may have held something that the source's write time does not beat. */
  mayBeRetimed = false;
  /** It was written to after its copy had begun. */
  changedSinceCopy = false;
  /** It lost something during a cutover that nobody can tell from an expiry. */
  mayHaveSlipped = false;
  /** Whether the latest cutover that was disturbed can have told its late write from an expiry. */
  lateWrite: 'told' | 'untold' | undefined;

  see(table: Table, rows: Row[]) {
    const fading = rows.flatMap((row) => row.cells.filter(isFading));
    this.fades ||= fading.length > 0 || rows.some(({ p }) => p < 0);
    this.fadesUntold ||= fading.some(isUntold) || rows.some((row) => row.p < 0 && row.cells.length === 0);
    this.hidesLifetimes ||= rows.some((row) => hidesItsLife(table, row) || row.cells.some(isUntold));
  }
}

export const isUntold = ({ column, time }: Cell) => time === undefined && column.type !== 'counter';

export const showsTtls = (table: Table, rows: Row[]) =>
  table.defaultTtl > 0 ||
  rows.some(({ cells }) => cells.some(({ expiresAt = Infinity }) => expiresAt < Infinity));

/** Whether a partition is on both sides with static values that differ, and with no row in common. */
export function differsInLoneStatics(ours: Row[], theirs: Row[]) {
  const held = new Set(theirs.map(whereOf));
  const common = new Set(ours.filter((row) => held.has(whereOf(row))).map(({ p }) => p));
  const staticsOf = ({ cells }: Row) =>
    JSON.stringify(
      cells.filter(({ column }) => column.kind === 'static').map(({ value, time }) => [value, time]),
    );
  return ours.some(
    (our) =>
      !common.has(our.p) && theirs.some((their) => their.p === our.p && staticsOf(their) !== staticsOf(our)),
  );
}

/** What a write did to all that is not fading. */
export interface Difference {
  any: boolean;
  /** A row, a cell or an element is gone. */
  removes: boolean;
  removesFromList: boolean;
  /** Something came or went whose write time the source does not tell. */
  touchesUntold: boolean;
  /** Nothing else happened than that such things went. */
  onlyUntoldLeft: boolean;
}

interface Part {
  text: string;
  untold: boolean;
  inList?: boolean;
}

function partsOf(table: Table, rows: Row[]): Map<string, Part> {
  const parts = new Map<string, Part>();
  for (const row of withoutFading(rows)) {
    if (!isStaticOnly(table, row))
      parts.set(whereOf(row), { text: '', untold: ownCellsOf(row).every(isUntold) });
    for (const cell of row.cells) {
      const { column, path, value, time } = cell;
      const place = `${column.kind === 'static' ? row.p : whereOf(row)} ${column.name} ${path}`;
      parts.set(place, {
        text: JSON.stringify([value, time]),
        untold: isUntold(cell),
        inList: isList(column),
      });
    }
  }
  return parts;
}

export function differenceOf(table: Table, rowsBefore: Row[], rowsAfter: Row[]): Difference {
  const [before, after] = [rowsBefore, rowsAfter].map((rows) => partsOf(table, rows));
  const gone = [...before].filter(([place]) => !after.has(place)).map(([, part]) => part);
  const written = [...after]
    .filter(([place, { text }]) => before.get(place)?.text !== text)
    .map(([, part]) => part);
  return {
    any: gone.length + written.length > 0,
    removes: gone.length > 0,
    removesFromList: gone.some(({ inList }) => inList),
    touchesUntold: [...gone, ...written].some(({ untold }) => untold),
    onlyUntoldLeft: written.length === 0 && gone.length > 0 && gone.every(({ untold }) => untold),
  };
}
