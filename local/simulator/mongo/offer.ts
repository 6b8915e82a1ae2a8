import type { Document } from 'mongodb';
import { MAX_RU_PER_PARTITION, Meter } from '../meter.js';
import { Code, Refusal } from './failures.js';
import type { Settings } from './settings.js';

export interface Throughput {
  mode: 'manual' | 'autoscale' | 'serverless';
  /** For autoscale, the maximum. */
  ruPerSecond: number;
}

export type OfferScope = 'database' | 'sharded' | 'unsharded';

const MAX_RU_PER_SECOND = 1_000_000;
const RULES = {
  manual: { least: 400, step: 100, floorDivisor: 100 },
  autoscale: { least: 1000, step: 1000, floorDivisor: 10 },
};

/** The throughput that a `customAction` asks for, if any. */
export function requestedThroughput(command: Document, settings: Settings): Throughput | undefined {
  const manual: unknown = command.offerThroughput;
  const autoscale = command.autoScaleSettings as Document | undefined;
  if (manual === undefined && autoscale === undefined) return undefined;
  if (settings.serverless) {
    throw new Refusal(Code.BadValue, 'Setting throughput is not supported for serverless accounts');
  }
  if (manual !== undefined && autoscale !== undefined) {
    throw new Refusal(Code.BadValue, 'Give either offerThroughput or autoScaleSettings, not both.');
  }
  const ruPerSecond: unknown = manual ?? autoscale?.maxThroughput;
  if (typeof ruPerSecond !== 'number') throw new Refusal(Code.BadValue, 'Throughput must be a number.');
  return { mode: autoscale ? 'autoscale' : 'manual', ruPerSecond };
}

/** The throughput of one collection, or of a database whose collections share it. */
export class Offer {
  readonly owner: string;
  readonly scope: OfferScope;
  readonly meter: Meter;
  readonly #mode: Throughput['mode'];
  #highestEver = 0;

  constructor(owner: string, scope: OfferScope, throughput: Throughput, settings: Settings) {
    const { mode, ruPerSecond } = throughput;
    this.owner = owner;
    this.scope = scope;
    this.#mode = mode;
    this.#ensureAllowed(ruPerSecond, 0);
    this.#highestEver = ruPerSecond;
    // Only a sharded collection with manual throughput starts with the smaller partitions.
    const kind = scope === 'sharded' && mode === 'manual' ? 'manual' : 'autoscale';
    this.meter = new Meter({ ruPerSecond, kind, model: settings.meterModel });
  }

  /** A change asked for by a client, under Cosmos DB's rules. */
  update({ mode, ruPerSecond }: Throughput, forcedFloor: number): void {
    if (mode !== this.#mode) {
      throw new Refusal(Code.BadValue, `${this.owner} has ${this.#mode} throughput, and cannot switch.`);
    }
    this.#ensureAllowed(ruPerSecond, forcedFloor);
    this.set(ruPerSecond);
  }

  set(ruPerSecond: number): void {
    if (this.scope === 'unsharded' && ruPerSecond > MAX_RU_PER_PARTITION) {
      throw new RangeError(`${this.owner} has no shard key, so ${MAX_RU_PER_PARTITION} RU/s is its most.`);
    }
    this.meter.setThroughput(ruPerSecond);
    this.#highestEver = Math.max(this.#highestEver, ruPerSecond);
  }

  /** The throughput fields of a `GetDatabase` or `GetCollection` reply. */
  describe(): Document {
    const { ruPerSecond } = this.meter;
    if (this.#mode === 'serverless') return {};
    if (this.#mode === 'manual') return { provisionedThroughput: ruPerSecond };
    return { provisionedThroughput: ruPerSecond / 10, autoScaleSettings: { maxThroughput: ruPerSecond } };
  }

  #ensureAllowed(ruPerSecond: number, forcedFloor: number): void {
    if (this.#mode === 'serverless') return;
    const { least, step, floorDivisor } = RULES[this.#mode];
    const floor = Math.ceil(Math.max(least, forcedFloor, this.#highestEver / floorDivisor) / step) * step;
    const most = this.scope === 'unsharded' ? MAX_RU_PER_PARTITION : MAX_RU_PER_SECOND;
    if (ruPerSecond >= floor && ruPerSecond <= most && ruPerSecond % step === 0) return;
    const range = `between ${floor} and ${most} inclusive in increments of ${step}`;
    throw new Refusal(Code.BadValue, `The throughput of ${this.owner} must be ${range}, not ${ruPerSecond}.`);
  }
}
