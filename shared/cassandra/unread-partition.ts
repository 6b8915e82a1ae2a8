import type { RawRecord } from '../database/database.js';
import { joinCells } from './cells.js';
import { describeKey, keyCells } from './keys.js';
import { Row, type Layout } from './row.js';
import { partitionBounds, sliceBounds, tokenOf, type Ring } from './split.js';
import type { Table } from './table.js';

/** A partition, by its key where that could be found. */
export type Obstacle = { key: Buffer[] } | { token: bigint };

/** No key of a row begins with these. */
const BY_KEY = '!';
const BY_TOKEN = '#';

export const TOMBSTONES = {
  code: 'tombstones',
  reason:
    'The server gives up on this partition, as it does after a run of more tombstones (deleted or expired rows) than ' +
    'tombstone_failure_threshold. Its rows from there on were not read.',
  fix: 'Purge them with "nodetool compact" once gc_grace_seconds have passed, or raise that threshold. Then verify, and repair.',
};

export const NOT_COPIED = {
  code: TOMBSTONES.code,
  reason:
    'Tombstones kept a part of this partition from being read. It can be read now, and the target still lacks that part.',
  fix: 'Verify again, and then repair.',
};

/** Stands for the rows of a partition that could not be read, among the rejects and the differences. */
export class UnreadPartition extends Row {
  override readonly unreadKey: string;

  constructor(
    obstacle: Obstacle,
    layout: Layout,
    override readonly unreadable: RawRecord['unreadable'] = TOMBSTONES,
  ) {
    super(joinCells(Array.from({ length: layout.width }, () => null)), layout, Date.now());
    this.unreadKey =
      'key' in obstacle
        ? BY_KEY + joinCells(obstacle.key).toString('base64url')
        : `${BY_TOKEN}${obstacle.token}`;
  }
}

/** Nothing for the key of a row. */
export function obstacleIn(key: string): Obstacle | undefined {
  if (key.startsWith(BY_KEY)) return { key: keyCells(key.slice(1)) };
  return key.startsWith(BY_TOKEN) ? { token: BigInt(key.slice(1)) } : undefined;
}

export function describeObstacle(table: Table, obstacle: Obstacle): string {
  if ('token' in obstacle) return `${tokenOf(table)} = ${obstacle.token}`;
  return describeKey(table, joinCells(obstacle.key).toString('base64url'));
}

export function boundsOf(obstacle: Obstacle, ring: Ring | undefined): string | undefined {
  if ('key' in obstacle) return partitionBounds(obstacle.key);
  return ring && sliceBounds(ring, obstacle.token - 1n, obstacle.token);
}
