import { BsonType, fieldsOf, type RawValue } from './raw-bson.js';

/** Enough to show what happened to a document, whatever its size. */
const MOST_PATHS = 20;
/** Deeper than any server stores, and well within the stack. */
const MOST_DEPTH = 500;

/** A name may occur more than once in a document. */
function byName(document: Buffer): Map<string, RawValue[]> {
  const fields = new Map<string, RawValue[]>();
  for (const field of fieldsOf(document)) {
    const name = field.name.toString('latin1');
    fields.set(name, [...(fields.get(name) ?? []), field]);
  }
  return fields;
}

function collect(a: Buffer, b: Buffer, path: readonly string[], found: string[]): void {
  const [left, right] = [byName(a), byName(b)];
  for (const name of new Set([...left.keys(), ...right.keys()])) {
    const [ours = [], theirs = []] = [left.get(name), right.get(name)];
    for (let index = 0; index < Math.max(ours.length, theirs.length); index++) {
      if (found.length >= MOST_PATHS) return;
      const [x, y] = [ours[index], theirs[index]];
      const alike = x && y && x.type === y.type;
      if (alike && x.bytes.equals(y.bytes)) continue;
      const nested = alike && (x.type === BsonType.object || x.type === BsonType.array);
      if (nested && path.length < MOST_DEPTH) collect(x.bytes, y.bytes, [...path, name], found);
      else found.push(Buffer.from([...path, name].join('.'), 'latin1').toString());
    }
  }
}

/** The paths whose type or bytes differ, or that only one of the two has. The order of fields does not count. */
export function differingFields(a: Buffer, b: Buffer): string[] {
  const found: string[] = [];
  collect(a, b, [], found);
  return found;
}
