export interface Spending {
  /** The sum of the three below. */
  ru: number;
  writeRu: number;
  readRu: number;
  /** Index builds. They run on spare capacity: they throttle nothing, and are not in the timeline. */
  indexRu: number;
  /** `[start in epoch milliseconds, RU]` for each 50 ms that saw a charge, oldest first; the last 72,000. */
  timeline: [number, number][];
}

/** Items of insert, update and delete commands. */
export interface RecordCounts {
  attempted: number;
  written: number;
  /** Answered with 16500, or kept waiting by server-side retry. */
  throttled: number;
  duplicate: number;
}

export interface SimulatorStats extends Spending {
  /** By owner of the throughput: `database.collection`, or `database` when it is shared. */
  owners: Record<string, Spending>;
  records: RecordCounts;
  /** Commands other than writes that were answered with 16500 or kept waiting. */
  throttledReads: number;
  /** By name; a `customAction` counts under its action. Without handshakes, heartbeats and sign-in. */
  commands: Record<string, number>;
  /** `database.collection` for each collection that a write or an index brought into being. */
  implicitCreations: string[];
}

export type ChargeKind = 'writeRu' | 'readRu' | 'indexRu';

const BUCKET_MS = 50;
const MAX_BUCKETS = 72_000;

class Tally {
  readonly #totals = { writeRu: 0, readRu: 0, indexRu: 0 };
  readonly #buckets = new Map<number, number>();

  add(kind: ChargeKind, ru: number, at: number): void {
    this.#totals[kind] += ru;
    if (kind === 'indexRu') return;
    const bucket = at - (at % BUCKET_MS);
    this.#buckets.set(bucket, (this.#buckets.get(bucket) ?? 0) + ru);
    if (this.#buckets.size <= MAX_BUCKETS) return;
    const [oldest = bucket] = this.#buckets.keys();
    this.#buckets.delete(oldest);
  }

  snapshot(): Spending {
    const { writeRu, readRu, indexRu } = this.#totals;
    const timeline = [...this.#buckets].sort(([a], [b]) => a - b);
    return { ru: writeRu + readRu + indexRu, ...this.#totals, timeline };
  }
}

export class Recorder {
  readonly records: RecordCounts = { attempted: 0, written: 0, throttled: 0, duplicate: 0 };
  readonly implicitCreations: string[] = [];
  throttledReads = 0;
  readonly #commands = new Map<string, number>();
  readonly #total = new Tally();
  readonly #owners = new Map<string, Tally>();

  countCommand(name: string): void {
    this.#commands.set(name, (this.#commands.get(name) ?? 0) + 1);
  }

  charge(owner: string, kind: ChargeKind, ru: number, at: number): void {
    let tally = this.#owners.get(owner);
    if (!tally) this.#owners.set(owner, (tally = new Tally()));
    tally.add(kind, ru, at);
    this.#total.add(kind, ru, at);
  }

  snapshot(): SimulatorStats {
    return {
      ...this.#total.snapshot(),
      owners: Object.fromEntries([...this.#owners].map(([name, tally]) => [name, tally.snapshot()])),
      records: { ...this.records },
      throttledReads: this.throttledReads,
      commands: Object.fromEntries(this.#commands),
      implicitCreations: [...this.implicitCreations],
    };
  }
}
