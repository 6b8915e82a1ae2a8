import { BSON, type Document } from 'mongodb';
import type { DatasetName } from '../database/database.js';
import type { Index } from '../database/tuning.js';
import { Code, hasCode } from './faults.js';
import { cursorCommand } from './query.js';
import { asObject, BsonType, fieldsOf, fromFields, raw, rawObject, type RawValue } from './raw-bson.js';
import type { Reshaping } from './reshaping.js';
import type { Server } from './server.js';

/** An index as `listIndexes` gives it. The key is a list, as an object would reorder paths that look like numbers. */
export interface IndexSpec {
  name: string;
  key: [path: string, kind: number | string][];
  /** Undecoded, so that the values of a partial filter keep their types. Flags that are off are left out. */
  options: Record<string, RawValue>;
}

/** They say how the index came about, not what it does, and another server may refuse them. */
const NOT_OPTIONS = new Set(['key', 'name', 'v', 'ns', 'background', 'dropDups', 'safe', 'requiresReIndex']);
const FLAGS = ['unique', 'sparse', 'hidden', 'prepareUnique'];
const OPTIONS_WITH_PATHS = ['partialFilterExpression', 'weights', 'wildcardProjection'];
/** They change what a text or 2d index answers. */
const USUAL_OPTIONS = {
  default_language: 'english',
  language_override: 'language',
  bits: 26,
  min: -180,
  max: 180,
};
const USUAL_COLLATION = {
  caseLevel: false,
  caseFirst: 'off',
  numericOrdering: false,
  alternate: 'non-ignorable',
  normalization: false,
  backwards: false,
};

export function decoded(value: RawValue): unknown {
  return BSON.deserialize(rawObject({ value }).bytes, { bsonRegExp: true }).value;
}

export function parseIndex(bytes: Buffer): IndexSpec {
  const spec: IndexSpec = { name: '', key: [], options: {} };
  for (const field of fieldsOf(bytes)) {
    const name = field.name.toString();
    if (name === 'name') spec.name = String(decoded(field));
    if (name === 'key') {
      spec.key = fieldsOf(field.bytes).map((part) => {
        const kind = decoded(part);
        return [part.name.toString(), typeof kind === 'string' ? kind : Number(kind) < 0 ? -1 : 1];
      });
    }
    if (NOT_OPTIONS.has(name) || (FLAGS.includes(name) && !decoded(field))) continue;
    // The version is that of the source's ICU library.
    const value = name === 'collation' ? raw({ ...(decoded(field) as Document), version: undefined }) : field;
    spec.options[name] = FLAGS.includes(name) ? raw(true) : value;
  }
  return spec;
}

export function pathsOf({ key }: IndexSpec): string[] {
  return key.map(([path]) => path);
}

export function isWildcard(spec: IndexSpec): boolean {
  return pathsOf(spec).some((path) => path.endsWith('$**'));
}

export function isPrimary({ key }: IndexSpec): boolean {
  return key.length === 1 && key[0]?.[0] === '_id' && key[0][1] === 1;
}

export function keyTextOf({ key }: IndexSpec): string {
  return `{ ${key.map(([path, kind]) => `${path}: ${kind}`).join(', ')} }`;
}

export function without(spec: IndexSpec, ...names: string[]): IndexSpec {
  const kept = Object.entries(spec.options).filter(([name]) => !names.includes(name));
  return { ...spec, options: Object.fromEntries(kept) };
}

/** Beyond its locale and strength, only the rules that are not the usual ones. */
function collationTextOf({ options }: IndexSpec): string[] {
  const rules = (options.collation ? decoded(options.collation) : {}) as Record<
    string,
    string | number | boolean | undefined
  >;
  const { locale = 'simple', strength = 3 } = rules;
  const unusual = Object.entries(USUAL_COLLATION).flatMap(([rule, usual]) =>
    (rules[rule] ?? usual) === usual ? [] : `${rule}=${rules[rule]}`,
  );
  return locale === 'simple' ? [] : [`collation ${locale}/${strength}`, ...unusual];
}

function signatureOf(spec: IndexSpec): string {
  const { options } = spec;
  const valued = [...OPTIONS_WITH_PATHS, 'expireAfterSeconds'].flatMap((name) =>
    options[name] ? `${name} ${BSON.EJSON.stringify(decoded(options[name]))}` : [],
  );
  const unusual = Object.entries(USUAL_OPTIONS).flatMap(([name, usual]) => {
    const value = options[name] ? (decoded(options[name]) as string | number) : usual;
    return value === usual ? [] : `${name} ${value}`;
  });
  return [
    keyTextOf(spec),
    ...FLAGS.filter((flag) => options[flag]),
    ...valued,
    ...unusual,
    ...collationTextOf(spec),
  ].join(' ');
}

export function toIndex(spec: IndexSpec): Index {
  const { name, options } = spec;
  const key = fromFields(spec.key.map(([path, kind]) => ({ ...raw(kind), name: Buffer.from(path) })));
  return {
    name,
    signature: signatureOf(spec),
    definition: rawObject({ key: asObject(key), name: raw(name), ...options }).bytes.toString('base64'),
    when: options.unique ? 'creation' : options.expireAfterSeconds ? 'after-verification' : 'after-copy',
    ...(options.expireAfterSeconds && { expires: pathsOf(spec)[0] === '_ts' ? 'by-last-write' : 'by-field' }),
  };
}

export function definitionOf(index: Index): Buffer {
  return Buffer.from(index.definition, 'base64');
}

/** Without the index on `_id`. None for a collection that does not exist. */
export async function readIndexes(server: Server, collection: DatasetName): Promise<IndexSpec[]> {
  try {
    const listed = await cursorCommand(server, collection, { listIndexes: collection.name });
    return listed.map(({ bytes }) => parseIndex(bytes)).filter((spec) => !isPrimary(spec));
  } catch (error) {
    if (hasCode(error, Code.namespaceNotFound)) return [];
    throw error;
  }
}

/** The index on the fields' new names, and the fields of it that are dropped. */
export function reshapeIndex(spec: IndexSpec, reshaping: Reshaping): { spec: IndexSpec; dropped: string[] } {
  const dropped: string[] = [];
  const renamed = (path: string): string => {
    const now = reshaping.pathInTarget(path);
    if (now === undefined) dropped.push(path);
    return now ?? path;
  };
  // Only `$and` and `$or` hold further paths; what follows a path is a value, and stays as it is.
  const renameIn = ({ type, bytes }: RawValue): RawValue => {
    const fields = fieldsOf(bytes).map((field) =>
      type === BsonType.array || /^\$(and|or)$/.test(field.name.toString())
        ? { ...field, ...renameIn(field) }
        : { ...field, name: Buffer.from(renamed(field.name.toString())) },
    );
    return { type, bytes: fromFields(fields) };
  };
  const options = { ...spec.options };
  for (const name of OPTIONS_WITH_PATHS) if (options[name]) options[name] = renameIn(options[name]);
  return {
    spec: { name: spec.name, key: spec.key.map(([path, kind]) => [renamed(path), kind]), options },
    dropped,
  };
}
