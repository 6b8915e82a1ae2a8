import { Meter, type MeterModel } from '../../local/simulator/meter.js';
import { type DatasetAccess, PRESENT, type Verdict, WRITTEN } from '../../shared/database/database.js';
import { sleep } from '../../shared/util/async.js';

export interface ModelDataset {
  records: number;
  /** Default 1,024. */
  recordBytes?: number;
  /** Default 5.5, which is also the engine's first guess. */
  ruPerKilobyte?: number;
  ruPerSecond: number;
  /** Whether the target tells its throughput. Default true. */
  told?: boolean;
  /** What the job created it with, on a target that does not tell. */
  assumed?: number;
  model?: MeterModel;
  retryAfter?: boolean;
  /** Default 6. */
  roundTripMs?: number;
  /** Records from the first number up to the second share one partition key. */
  hot?: [number, number];
  /** One record stands for many small ones, spread evenly over all partitions. */
  pooled?: boolean;
}

interface ModelRecord {
  size: number;
  number: number;
}

/** A source of numbered records, and a target that is only a meter and a tally. */
export class ModelTarget {
  readonly meter: Meter;
  readonly landed: Uint8Array;
  readonly writes = { attempted: 0, throttled: 0, repeated: 0 };
  /** RU charged in each tenth of a second. */
  readonly timeline = new Map<number, number>();
  readonly ruByPartition: number[] = [];
  /** Of ten writes, this many are throttled whatever the meter says. */
  storm = 0;
  readonly size: number;
  readonly charge: number;

  constructor(readonly spec: ModelDataset) {
    this.meter = new Meter({ ruPerSecond: spec.pooled ? 1000 : spec.ruPerSecond, model: spec.model });
    this.landed = new Uint8Array(spec.records);
    this.size = spec.recordBytes ?? 1024;
    this.charge = Math.max(1, this.size / 1024) * (spec.ruPerKilobyte ?? 5.5);
  }

  setThroughput(ruPerSecond: number) {
    this.spec.ruPerSecond = ruPerSecond;
    this.meter.setThroughput(ruPerSecond);
  }

  throughput(owner: string) {
    if (this.spec.assumed) return { owner, metered: true, ruPerSecond: this.spec.assumed, assumed: true };
    return {
      owner,
      metered: true,
      ruPerSecond: this.spec.told === false ? undefined : this.spec.ruPerSecond,
    };
  }

  /** `lag` is the instance's extra delay; Infinity for one that has died. */
  access(owner: string, lag: () => number): DatasetAccess<ModelRecord> {
    const half = () =>
      lag() === Infinity ? new Promise(() => undefined) : sleep((this.spec.roundTripMs ?? 6) / 2 + lag());
    const { records: total } = this.spec;
    const access: Pick<
      DatasetAccess<ModelRecord>,
      'throughput' | 'split' | 'divide' | 'reader' | 'writer'
    > = {
      throughput: async () => this.throughput(owner),
      split: async (_side, count) =>
        Array.from({ length: count }, (_, index) =>
          [index, index + 1].map((at) => Math.floor((at * total) / count)).join(),
        ),
      divide: async ({ bounds, cursor }, count) => {
        const [from, to] = bounds.split(',').map(Number);
        const cutAt = (index: number) => Math.ceil(Number(cursor) + ((to - Number(cursor)) * index) / count);
        return Array.from({ length: count }, (_, index) =>
          [index === 0 ? from : cutAt(index), cutAt(index + 1)].join(),
        );
      },
      reader: ({ bounds, cursor }) => {
        const [from, to] = bounds.split(',').map(Number);
        let at = cursor === undefined ? from : Number(cursor);
        return {
          next: async (count) => {
            await half();
            const records = Array.from({ length: Math.min(count, to - at) }, () => ({
              size: this.size,
              number: at++,
            }));
            return { records, cursor: String(at), last: at === to };
          },
        };
      },
      writer: async () => ({
        maxBatch: { records: 1000, bytes: 1.5e6 },
        partitionOf: this.spec.hot && ((record) => this.#keyOf(record)),
        write: async (records) => {
          await half();
          const verdicts = records.map((record) => this.#write(record));
          await half();
          return {
            verdicts,
            charge: verdicts.filter(({ kind }) => kind !== 'throttled').length * this.charge,
          };
        },
      }),
    };
    return access as DatasetAccess<ModelRecord>;
  }

  #keyOf({ number }: ModelRecord) {
    const [from, to] = this.spec.hot ?? [0, 0];
    return number >= from && number < to ? 'hot' : String(number);
  }

  #write(record: ModelRecord): Verdict {
    const { spec, meter, charge } = this;
    const partition = meter.partitionCount === 1 ? 0 : meter.partitionOf(Buffer.from(this.#keyOf(record)));
    const retryAfterMs =
      this.writes.attempted % 10 < this.storm
        ? 50
        : meter.admit(partition, spec.pooled ? (charge * 1000) / spec.ruPerSecond : charge);
    this.writes.attempted++;
    if (retryAfterMs > 0) {
      this.writes.throttled++;
      return { kind: 'throttled', retryAfterMs: spec.retryAfter === false ? undefined : retryAfterMs };
    }
    const tenth = Math.floor(performance.now() / 100);
    this.timeline.set(tenth, (this.timeline.get(tenth) ?? 0) + charge);
    this.ruByPartition[partition] = (this.ruByPartition[partition] ?? 0) + charge;
    if (this.landed[record.number]) {
      this.writes.repeated++;
      return PRESENT;
    }
    this.landed[record.number] = 1;
    return WRITTEN;
  }

  /** From the first write to the last. */
  get seconds() {
    const tenths = [...this.timeline.keys()];
    return (tenths.at(-1)! - tenths[0] + 1) / 10;
  }

  /** The mean RU/s between two times, in seconds on the virtual clock. */
  rateBetween(from: number, to: number) {
    let ru = 0;
    for (let tenth = Math.round(from * 10); tenth < Math.round(to * 10); tenth++)
      ru += this.timeline.get(tenth) ?? 0;
    return ru / (to - from);
  }
}
