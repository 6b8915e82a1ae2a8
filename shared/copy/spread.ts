import { Flow } from '../budget/flow.js';

/** A key is hot once it has filled this much of each page for this long. */
const HOT_SHARE = 0.3;
const HOT_AFTER_MS = 500;

/** Records that are paced together. */
export interface Group<R> {
  records: R[];
  hot?: Flow;
}

function interleave<R>(partitions: R[][]): R[] {
  const mixed: R[] = [];
  for (let round = 0, left = partitions; left.length > 0; round++) {
    for (const partition of left) mixed.push(partition[round] as R);
    left = left.filter((partition) => partition.length > round + 1);
  }
  return mixed;
}

/** Orders a lane's records so that each batch touches many partitions, and sets a hot key apart to be paced alone. */
export class Spreader<R> {
  #dominant: { key: string; since: number; flow: Flow } | undefined;

  constructor(private readonly partitionOf: ((record: R) => string) | undefined) {}

  arrange(records: R[]): Group<R>[] {
    if (!this.partitionOf || records.length === 0) return [{ records }];
    const partitions = new Map<string, R[]>();
    let largest: [string, R[]] = ['', []];
    for (const record of records) {
      const key = this.partitionOf(record);
      const partition = partitions.get(key) ?? [];
      if (partition.push(record) === 1) partitions.set(key, partition);
      if (partition.length > largest[1].length) largest = [key, partition];
    }
    const hot = this.#hotFlow(largest[1].length >= records.length * HOT_SHARE ? largest[0] : undefined);
    if (hot) partitions.delete(largest[0]);
    const mixed = { records: interleave([...partitions.values()]) };
    return hot ? [{ records: largest[1], hot }, mixed] : [mixed];
  }

  #hotFlow(key: string | undefined): Flow | undefined {
    const now = performance.now();
    if (key === undefined) this.#dominant = undefined;
    else if (this.#dominant?.key !== key) this.#dominant = { key, since: now, flow: new Flow(true) };
    return this.#dominant && now - this.#dominant.since > HOT_AFTER_MS ? this.#dominant.flow : undefined;
  }
}
