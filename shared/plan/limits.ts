import { ruOfSetting } from '../database/tuning.js';
import type { ThroughputSetting } from '../job/schema.js';

// Cosmos DB's documented limits, which hold for every API.

export const RU_PER_PARTITION = 10_000;
/** A logical partition stops taking writes at 20 GB, and needs room to grow. */
export const MOST_PARTITION_BYTES = 15 * 1024 ** 3;
export const MOST_RESOURCES = 500;
export const MOST_SHARING = 25;
export const UPDATES_PER_FIVE_MINUTES = 25;

export function stepOf(setting: ThroughputSetting): number {
  return typeof setting === 'number' ? 100 : 1000;
}

/** Manual or autoscale like `setting`, which no command can switch, at that figure or the next one allowed. */
export function settingLike(setting: ThroughputSetting, ruPerSecond: number): ThroughputSetting {
  const step = stepOf(setting);
  const rounded = Math.ceil(ruPerSecond / step) * step;
  return typeof setting === 'number' ? rounded : { autoscaleMax: rounded };
}

/** The least RU/s that an owner can be set to once it has had `highest` and holds `bytes`. */
export function floorAfter(highest: ThroughputSetting, bytes: number): number {
  const manual = Math.max(bytes / 1024 ** 3, ruOfSetting(highest) / 100);
  const floor = typeof highest === 'number' ? Math.max(400, manual) : Math.max(1000, manual * 10);
  return ruOfSetting(settingLike(highest, floor));
}

/** The physical partitions that an owner has at least. */
export function partitionsOf(setting: ThroughputSetting, createdManual: boolean): number {
  return Math.ceil(ruOfSetting(setting) / (createdManual ? 6000 : RU_PER_PARTITION));
}
