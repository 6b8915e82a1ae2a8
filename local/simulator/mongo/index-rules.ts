import type { IndexDescriptionInfo } from 'mongodb';
import type { IndexLoad } from './charges.js';
import { Code, Refusal } from './failures.js';
import type { Settings } from './settings.js';

type Index = IndexDescriptionInfo;

const UNSUPPORTED_KINDS: unknown[] = ['text', 'hashed', '2d', 'geoHaystack'];
const UNSUPPORTED_OPTIONS = ['sparse', 'collation', 'wildcardProjection'];
const MAX_COMPOUND_FIELDS = 8;
const MAX_UNIQUE_FIELDS = 16;

export function isIdIndex({ key }: Index): boolean {
  const paths = Object.keys(key);
  return paths.length === 1 && paths[0] === '_id';
}

function isWildcard({ key }: Index): boolean {
  return Object.keys(key).some((path) => path.endsWith('$**'));
}

export function indexLoad(indexes: Index[]): IndexLoad {
  const others = indexes.filter((index) => !isIdIndex(index));
  const wildcard = others.filter(isWildcard).length;
  return { secondary: others.length - wildcard, wildcard };
}

/** Refuses an index that Cosmos DB would not build even on an empty collection. */
export function ensureSupportedIndex(index: Index, shardKey: string | undefined, settings: Settings): void {
  const paths = Object.keys(index.key);
  const unsupported =
    Object.values(index.key).find((kind) => UNSUPPORTED_KINDS.includes(kind)) ??
    UNSUPPORTED_OPTIONS.find((option) => index[option]) ??
    (index.partialFilterExpression && !index.unique ? 'partialFilterExpression' : undefined);
  if (unsupported) throw new Refusal(Code.CommandNotSupported, `'${unsupported}' is not supported`);

  const maxFields = index.unique ? MAX_UNIQUE_FIELDS : MAX_COMPOUND_FIELDS;
  if (paths.length > maxFields) {
    throw new Refusal(Code.CannotCreateIndex, `This index can have at most ${maxFields} fields.`);
  }
  if (index.expireAfterSeconds !== undefined && paths[0] !== '_ts' && !settings.ttlOnCustomPath) {
    throw new Refusal(Code.BadValue, "The 'expireAfterSeconds' option is supported on '_ts' field only.");
  }
  if (index.unique && shardKey !== undefined && paths[0] !== shardKey) {
    const over = paths.map((path) => `${path}:1`).join(',');
    const errmsg = `cannot create unique index over {${over}} with shard key pattern {${shardKey}:1}`;
    throw new Refusal(Code.CannotCreateIndex, errmsg);
  }
}

export function uniqueIndexIsFixed(): Refusal {
  return new Refusal(
    Code.Unauthorized,
    'The unique index cannot be modified. To change the unique index, remove the collection and re-create a new one.',
  );
}

/** Refuses a unique index that comes after its collection was created. */
export function ensureUniqueIndexCanBeAdded(documents: number, settings: Settings): void {
  if (documents > 0) {
    throw new Refusal(
      Code.CannotCreateIndex,
      'Cannot create unique index when collection contains documents',
    );
  }
  if (settings.uniqueIndexesAtCreationOnly) throw uniqueIndexIsFixed();
}
