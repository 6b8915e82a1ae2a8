// What a history of Cassandra is made of.
import * as common from '../history.js';

export const TOPOLOGIES = ['one node', 'ring'] as const;
export const TABLES = ['plain', 'wide', 'collections', 'nested', 'shared', 'links', 'hits'] as const;
/** What the application stamps with. `sequence` is 1, 2, 3; `counter` is one that starts at the wall clock's value. */
export const CLOCKS = ['wall', 'sequence', 'milliseconds', 'counter', 'future'] as const;

export const ADDITIONS = [
  'update',
  'insert',
  'insertPart',
  'insertKey',
  'upsert',
  'rewrite',
  'updateStatic',
  'addElement',
  'changeElement',
  'backdate',
  'revive',
  'batch',
] as const;
/** These cells have a day to live. */
export const LONG_LIVED = ['expiringRow', 'expiringCell', 'expiringOnlyCell'] as const;
/** These have seconds. */
export const FADING = ['fadingRows', 'fadingCell', 'fadingKeys'] as const;
export const DELETES = [
  'deleteRow',
  'deleteCell',
  'deleteElement',
  'deleteStatic',
  'deleteRange',
  'deletePartition',
  'reinsert',
  'truncate',
] as const;
export const SCHEMA_CHANGES = ['addIndex', 'addColumn', 'dropColumn', 'addField', 'changeTtl'] as const;
export const ROW_DAMAGE = ['alterCell', 'removeCell', 'removeRow', 'addRow', 'retime', 'truncate'] as const;
export const TABLE_DAMAGE = ['drop', 'remakeAlike', 'changeTtl', 'dropIndex'] as const;

export type Topology = (typeof TOPOLOGIES)[number];
export type TableName = (typeof TABLES)[number];
export type ClockKind = (typeof CLOCKS)[number];
export type WriteKind = (typeof ADDITIONS | typeof LONG_LIVED | typeof FADING | typeof DELETES)[number];
export type SchemaChange = (typeof SCHEMA_CHANGES)[number];
export type Damage = (typeof ROW_DAMAGE | typeof TABLE_DAMAGE)[number];

export interface Setting extends common.Setting {
  tables: TableName[];
  clock: ClockKind;
  /** A day: as the tables' default, or with each row that they have at the start. */
  ttl: 'none' | 'default' | 'rows';
  preserve: boolean;
  wildcard: boolean;
  /** The first table has so many rows that a cutover does not delete most of them unasked. */
  large: boolean;
  /** `onConflict: replace`, without which an offline job cannot run twice. */
  replace: boolean;
}

/** So many values of `nth` in a row pick one row, and a column or element of it each. */
export const NTHS_PER_ROW = 8;

/** `in` counts through the setting's tables, round and round. */
export type TableChange =
  | { do: 'write'; in: number; how: WriteKind; nth: number }
  | { do: 'alter'; in: number; how: SchemaChange }
  | { do: 'remakeSource'; in: number }
  | { do: 'damageTarget'; in: number; how: Damage; nth: number; clock: 'wall' | 'application' };

/** One node at most is out at a time. */
export type RingEvent = { do: 'freezeNode' | 'killNode'; nth: number } | { do: 'release' };

export type Change = TableChange | { do: 'addTable' } | RingEvent;

export type Meanwhile = common.Meanwhile<Change>;
export type Step = common.Step<Change>;
export type History = common.History<Setting, Change>;

export function describe(history: History): string {
  const { tables, clock, ttl, preserve, wildcard, large, replace } = history.setting;
  return common.describeHistory(history, [
    tables.join('+'),
    `clock ${clock}`,
    ttl !== 'none' && `ttl ${ttl}`,
    !preserve && 'no preserve',
    wildcard && 'wildcard',
    large && 'large',
    replace && 'replace',
  ]);
}
