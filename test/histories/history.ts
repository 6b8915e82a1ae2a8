// What a history is made of. Any step may stand anywhere, and does nothing where it cannot apply, so that a
// history with steps taken out is still a history.

export const TOPOLOGIES = ['replica set', 'two shards'] as const;
export const MODES = ['offline', 'incremental', 'online'] as const;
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
export type Mode = (typeof MODES)[number];
export type Check = (typeof CHECKS)[number];
export type IndexKind = (typeof INDEXES)[number];
export type WriteKind = (typeof WRITES)[number];
export type TargetDamage = (typeof TARGET_DAMAGE)[number];
/** Only `orders` is sharded, and a job without a wildcard selects it alone. */
export type CollectionName = 'orders' | 'users';

export interface Setting {
  mode: Mode;
  verify: 'full' | 'sample' | 'count';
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

/** What happens in the middle of an operation. */
export interface Meanwhile {
  /** The app is held before its `call`th activity of this stage, while `changes` are made. */
  at: 'copy' | 'settle' | 'verify' | 'sync';
  call: number;
  changes: Change[];
  /** In a cutover: the changes come too late to pass for writes that were under way when it was asked for. */
  late?: boolean;
  /** Happens `afterMs` after the app is let go, wherever it is by then. `writes` go on until it answers. */
  race?: 'kill' | 'pause' | 'stepDown' | 'moveChunk' | 'writes';
  afterMs: number;
}

export type Operation =
  | { do: 'run' | 'verify' | 'cutover'; meanwhile?: Meanwhile }
  | { do: 'repair'; verifyFirst: boolean }
  | { do: 'cutover --check'; busy: boolean }
  | { do: 'repair --undo' | 'resume --force' | 'kill' | 'pause' | 'catchUp' };

export type Step = Change | Operation;

/** `before`, the first run, `steps`, and then whatever ends it: a verification, one more run or the cutover. */
export interface History {
  topology: Topology;
  setting: Setting;
  before: Change[];
  firstRun?: Meanwhile;
  steps: Step[];
}

function describeMeanwhile({ at, call, changes, late, race, afterMs }: Meanwhile): string {
  const events = [...changes.map(describeStep), ...(race ? [`${race} after ${afterMs} ms`] : [])];
  return `[${late ? 'late, ' : ''}at ${at} ${call}: ${events.join(', ') || 'nothing'}]`;
}

export function describeStep(step: Step): string {
  const parts = Object.entries(step).map(([field, value]) => {
    if (field === 'meanwhile') return value && describeMeanwhile(value as Meanwhile);
    if (field === 'nth') return `#${value}`;
    return typeof value === 'boolean' ? value && field : value;
  });
  return parts.filter(Boolean).join(' ');
}

export function describeHistory({ topology, setting, before, firstRun, steps }: History): string {
  const { mode, verify, filter, wildcard, reads, indexes } = setting;
  const traits = [
    topology,
    mode,
    `verify ${verify}`,
    filter && 'filter',
    wildcard && 'wildcard',
    reads !== 'primary' && `reads ${reads}`,
    indexes.length > 0 && `indexes ${indexes.join('+')}`,
  ];
  const all: Step[] = [...before, { do: 'run', meanwhile: firstRun }, ...steps];
  return `${traits.filter(Boolean).join(', ')}: ${all.map(describeStep).join('; ')}`;
}
