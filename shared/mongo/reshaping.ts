import { BSON } from 'mongodb';
import type { Verdict } from '../database/database.js';
import type { Reshape } from '../job/reshaping.js';
import type { DatasetSettings } from '../job/schema.js';
import { doubleText, exactNumberText } from './exact-number.js';
import { identity } from './keys.js';
import {
  BsonType,
  fieldsOf,
  fromFields,
  pathOf,
  raw,
  type RawField,
  type RawValue,
  valueAt,
} from './raw-bson.js';
import { type RawDocument, rawDocument } from './raw-document.js';

/** What becomes of one field, and of those inside it. */
interface Rule {
  path: string;
  drop?: boolean;
  newName?: Buffer;
  /** By the name's bytes, read as Latin-1. */
  inner: Map<string, Rule>;
}

/** Rounded to a double, unless it is written as a whole number. Targets hold keys made this way, so it must not change. */
function decimalKeyText(bytes: Buffer): string {
  const digits = new BSON.Decimal128(bytes).toString();
  const whole = /^(-?\d+)(\.0*)?$/.exec(digits)?.[1];
  return whole === undefined ? doubleText(Number(digits)) : String(BigInt(whole));
}

/** The text of a value in a shard key that is made of several. Equal numbers give equal text, whatever their type. */
export function keyText(value: RawValue | undefined): string | undefined {
  switch (value?.type) {
    case BsonType.string:
    case BsonType.symbol:
      return value.bytes.toString('utf8', 4, value.bytes.length - 1);
    case BsonType.int:
    case BsonType.long:
    case BsonType.double:
      return exactNumberText(value);
    case BsonType.decimal:
      return decimalKeyText(value.bytes);
    case BsonType.objectId:
      return value.bytes.toString('hex');
    case BsonType.binary:
      return value.bytes[4] === BSON.Binary.SUBTYPE_UUID && value.bytes.length === 21
        ? new BSON.UUID(value.bytes.subarray(5)).toString()
        : value.bytes.toString('hex', 5);
    case BsonType.boolean:
      return String(value.bytes[0] !== 0);
    case BsonType.date: {
      const ms = value.bytes.readBigInt64LE();
      const date = new Date(Number(ms));
      return Number.isNaN(date.getTime()) ? String(ms) : date.toISOString();
    }
    default:
      return undefined;
  }
}

function nameClash(path: string): Verdict {
  return {
    kind: 'rejected',
    code: 'name-clash',
    reason: `Reshaping would give it two fields named ${path}.`,
    fix: 'Remove one of the two in the source, then replay the rejects.',
  };
}

/** Goes into the documents of an array too, as a path in a query does. */
function reshapeValue(value: RawValue, rule: Rule, clashes: string[]): Buffer {
  if (rule.inner.size === 0) return value.bytes;
  if (value.type === BsonType.object) return fromFields(reshapeFields(value.bytes, rule, clashes));
  if (value.type !== BsonType.array) return value.bytes;
  return fromFields(
    fieldsOf(value.bytes).map((item) => ({ ...item, bytes: reshapeValue(item, rule, clashes) })),
  );
}

function reshapeFields(document: Buffer, parent: Rule, clashes: string[]): RawField[] {
  const kept = fieldsOf(document)
    .map((field) => ({ field, rule: parent.inner.get(field.name.toString('latin1')) }))
    .filter(({ rule }) => !rule?.drop);
  return kept.map(({ field, rule }) => {
    if (!rule) return field;
    const { newName } = rule;
    const taken = newName && kept.some((other) => !other.rule?.newName && other.field.name.equals(newName));
    if (taken) clashes.push(rule.path.replace(/[^.]*$/, () => newName.toString()));
    return {
      type: field.type,
      name: (!taken && newName) || field.name,
      bytes: reshapeValue(field, rule, clashes),
    };
  });
}

/** A dataset's `reshape` rules, applied to undecoded documents: whatever they do not name keeps its bytes. */
export class Reshaping {
  readonly #root: Rule = { path: '', inner: new Map() };
  readonly #keyParts: Buffer[][] | undefined;

  private constructor(
    private readonly reshape: Reshape,
    private readonly shardKey: string,
  ) {
    for (const path of reshape.drop ?? []) this.#ruleFor(path).drop = true;
    for (const [from, to] of Object.entries(reshape.rename ?? {}))
      this.#ruleFor(from).newName = pathOf(to).at(-1);
    this.#keyParts = reshape.shardKeyFrom?.map(pathOf);
  }

  static of({ reshape, shardKey = '' }: DatasetSettings): Reshaping | undefined {
    return reshape && new Reshaping(reshape, shardKey);
  }

  readonly apply = (document: Buffer): RawDocument => {
    const clashes: string[] = [];
    const fields = reshapeFields(document, this.#root, clashes);
    const parts = this.#keyParts?.map((path) => keyText(valueAt(document, path)));
    if (parts) {
      const name = Buffer.from(this.shardKey);
      const key = parts.includes(undefined) ? undefined : raw(parts.join(this.reshape.separator ?? '-'));
      const present = fields.find((field) => field.name.equals(name));
      // An application that is being readied for the move may be writing the very same key already.
      if (present && !(key && identity(present) === identity(key))) clashes.push(this.shardKey);
      if (key && !present) fields.push({ ...key, name });
    }
    const record = rawDocument(fromFields(fields));
    if (clashes[0] !== undefined) record.unfit = nameClash(clashes[0]);
    return record;
  };

  /** A path of the source as the target has it; nothing when it is dropped. */
  pathInTarget(path: string): string | undefined {
    const names: string[] = [];
    let rule: Rule | undefined = this.#root;
    for (const name of pathOf(path)) {
      rule = rule?.inner.get(name.toString('latin1'));
      if (rule?.drop) return undefined;
      names.push((rule?.newName ?? name).toString());
    }
    return names.join('.');
  }

  /** A query on the source, for documents in the target; nothing when it depends on what reshaping changes. */
  queryInTarget(query: RawValue): RawValue | undefined {
    const fields: RawField[] = [];
    for (const field of fieldsOf(query.bytes)) {
      const name = field.name.toString();
      const nests = query.type === BsonType.array || /^\$(and|or|nor)$/.test(name);
      const value = nests ? this.queryInTarget(field) : field;
      const path = nests ? name : this.#comparablePath(name);
      if (!value || path === undefined) return undefined;
      fields.push({ ...value, name: Buffer.from(path) });
    }
    return { type: query.type, bytes: fromFields(fields) };
  }

  /** The source's top-level fields that decide what the target holds in this one. */
  originsOf(field: string): string[] {
    const { rename = {}, shardKeyFrom = [] } = this.reshape;
    const renamed = Object.keys(rename).filter((from) => rename[from] === field);
    const parts = field === this.shardKey ? shardKeyFrom.flatMap((path) => path.split('.', 1)) : [];
    return [field, ...renamed, ...parts];
  }

  /** An operator such as `$expr` may name any field, and a number may stand for an item of an array. */
  #comparablePath(path: string): string | undefined {
    const { drop = [], rename = {} } = this.reshape;
    const outer = path.replace(/\.\d+(\..*)?$/, '');
    const changedInside = [...drop, ...Object.keys(rename)].some((ruled) => ruled.startsWith(`${outer}.`));
    return path.startsWith('$') || changedInside ? undefined : this.pathInTarget(path);
  }

  #ruleFor(path: string): Rule {
    return pathOf(path).reduce((parent, name) => {
      const key = name.toString('latin1');
      const rule = parent.inner.get(key) ?? {
        path: parent === this.#root ? name.toString() : `${parent.path}.${name.toString()}`,
        inner: new Map<string, Rule>(),
      };
      parent.inner.set(key, rule);
      return rule;
    }, this.#root);
  }
}
