import type { MeterModel } from '../meter.js';

/** What `configure` can change while the simulator runs. */
export interface Behaviour {
  /** `false` lifts the limits and keeps the charges. Default `true`. */
  metered: boolean;
  /**
   * How a write is throttled. Default `item`.
   * - `item`: 16500 in `writeErrors`, and the admitted items are written.
   * - `command`: all or nothing. `ok: 0` if a partition that it needs is spent, else all of it passes.
   * - `mixed`: `ok: 0` if the first item is throttled, else as `item`.
   */
  throttleShape: 'item' | 'command' | 'mixed';
  /** Whether a 16500's text holds `RetryAfterMs`. Default `true`. */
  retryAfter: boolean;
  /** Waits in place of answering 16500. Default `false`. */
  serverSideRetry: boolean;
  /** How long server-side retry waits before it answers code 50. Default 60,000. */
  serverSideRetryTimeoutMs: number;
  /** Added to every round trip. Default 0. */
  latencyMs: number;
  /** The least RU/s that an update may set, as stored data would force. Default 0. */
  throughputFloor: number;
  /** Default 2 MB. */
  maxDocumentBytes: number;
  /** An update or delete of one document must name its shard key value. Default `true`. */
  requireShardKeyInFilter: boolean;
  /** As with continuous backup: unique indexes only inside `CreateCollection`. Default `false`. */
  uniqueIndexesAtCreationOnly: boolean;
  /** Allows a TTL index on fields other than `_ts`. Default `false`. */
  ttlOnCustomPath: boolean;
  /** Default 8, which is MongoDB 4.2. */
  wireVersion: number;
}

export interface Settings extends Behaviour {
  /** Default `bucket`. */
  meterModel: MeterModel;
  /** Refuses every throughput setting. Default `false`. */
  serverless: boolean;
  /** Each collection's limit when serverless. Default 5,000. */
  serverlessRuPerSecond: number;
}

export const DEFAULT_SETTINGS: Readonly<Settings> = {
  metered: true,
  throttleShape: 'item',
  retryAfter: true,
  serverSideRetry: false,
  serverSideRetryTimeoutMs: 60_000,
  latencyMs: 0,
  throughputFloor: 0,
  maxDocumentBytes: 2 * 1024 * 1024,
  requireShardKeyInFilter: true,
  uniqueIndexesAtCreationOnly: false,
  ttlOnCustomPath: false,
  wireVersion: 8,
  meterModel: 'bucket',
  serverless: false,
  serverlessRuPerSecond: 5000,
};

export const MAX_BATCH_ITEMS = 1000;

/** Copies `changes` into `settings`, leaving out those that are `undefined`. */
export function applySettings(settings: Settings, changes: Partial<Settings>): Settings {
  const entries = Object.entries(changes).filter(([, value]) => value !== undefined);
  const unknown = entries.find(([name]) => !(name in DEFAULT_SETTINGS));
  if (unknown) {
    const known = Object.keys(DEFAULT_SETTINGS).join(', ');
    throw new TypeError(`The simulator has no option "${unknown[0]}". It has: ${known}.`);
  }
  return Object.assign(settings, Object.fromEntries(entries));
}
