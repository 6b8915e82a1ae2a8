import { BsonType, deeper, fieldsOf, type RawField, type RawValue } from './raw-bson.js';

function sameValue(a: RawValue, b: RawValue | undefined, depth = 0): boolean {
  if (a.type !== b?.type || a.bytes.length !== b.bytes.length) return false;
  if (a.bytes.equals(b.bytes)) return true;
  if (a.type !== BsonType.object && a.type !== BsonType.array) return false;
  // The sort is stable, so fields that share a name keep their order.
  const byName = (bytes: Buffer): RawField[] => fieldsOf(bytes).sort((x, y) => x.name.compare(y.name));
  const [left, right] = [byName(a.bytes), byName(b.bytes)];
  return left.every(
    (field, index) => right[index]?.name.equals(field.name) && sameValue(field, right[index], deeper(depth)),
  );
}

/** The same fields, types and bytes. The order of fields does not count: Cosmos DB does not promise to keep it. */
export function sameDocument(a: Buffer, b: Buffer): boolean {
  return sameValue({ type: BsonType.object, bytes: a }, { type: BsonType.object, bytes: b });
}
