import { differingFields } from './differing-fields.js';

/** The same fields, types and bytes. The order of fields does not count: Cosmos DB does not promise to keep it. */
export function sameDocument(a: Buffer, b: Buffer): boolean {
  return a.length === b.length && (a.equals(b) || differingFields(a, b).length === 0);
}
