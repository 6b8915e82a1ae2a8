// What a history of MongoDB is made of.
import * as common from '../history.js';

export const TOPOLOGIES = ['replica set', 'two shards'] as const;
export const CHECKS = ['scope', 'source', 'target', 'records', 'count', 'schema', 'quiet'] as const;
export const INDEXES = ['plain', 'unique', 'ttl'] as const;
export const WRITES = [
  'insert',
  'update',
  'replace',
  'upsert',
  'delete',
  'updateMany',
  'deleteMany',
  'transaction',
  'reinsert',
  'changeType',
  'crossFilter',
  'changeShardKey',
  'swapUniqueValues',
  'reorderFields',
] as const;
export const TARGET_DAMAGE = [
  'alterRecord',
  'removeRecord',
  'addRecord',
  'empty',
  'drop',
  'dropDatabase',
  'remakeAlike',
  'dropIndexes',
  'addUniqueIndex',
  'addTtlIndex',
] as const;

export type Topology = (typeof TOPOLOGIES)[number];
export type Check = (typeof CHECKS)[number];
export type IndexKind = (typeof INDEXES)[number];
export type WriteKind = (typeof WRITES)[number];
export type TargetDamage = (typeof TARGET_DAMAGE)[number];
/** Only `orders` is sharded, and a job without a wildcard selects it alone. */
export type CollectionName = 'orders' | 'users';

export interface Setting extends common.Setting {
  filter: boolean;
  wildcard: boolean;
  /** `direct` is a direct connection to a member that is a secondary at the start. */
  reads: 'primary' | 'secondary' | 'direct';
  /** Those that `orders` has at the start. */
  indexes: IndexKind[];
}

export type SourceChange =
  | { do: 'write'; in: CollectionName; how: WriteKind; nth: number }
  | { do: 'addIndex' | 'dropIndex'; in: CollectionName; index: IndexKind }
  | { do: 'changeTtl' | 'addValidator'; in: CollectionName }
  | { do: 'remakeSource'; in: CollectionName; alike: boolean }
  | { do: 'addCollection' };

export type TargetChange = { do: 'damageTarget'; in: CollectionName; how: TargetDamage; nth: number };

export type ClusterEvent =
  { do: 'holdBack' | 'moveChunk' | 'leaveOrphans'; nth: number } | { do: 'release' | 'stepDown' };

export type Change = SourceChange | TargetChange | ClusterEvent;

export type Meanwhile = common.Meanwhile<Change>;
export type Step = common.Step<Change>;
export type History = common.History<Setting, Change>;

export function describe(history: History): string {
  const { filter, wildcard, reads, indexes } = history.setting;
  return common.describeHistory(history, [
    filter && 'filter',
    wildcard && 'wildcard',
    reads !== 'primary' && `reads ${reads}`,
    indexes.length > 0 && `indexes ${indexes.join('+')}`,
  ]);
}
