import type { Lookup } from '../database/database.js';
import { identity, idOf, keyDocumentOf } from './keys.js';
import { find } from './query.js';
import { allOf, asObject, rawArray, rawObject, type RawValue } from './raw-bson.js';
import type { Bill } from './server.js';
import type { RawDocument } from './raw-document.js';
import type { View } from './view.js';

const IDS_PER_QUERY = 1000;

export function withIds(ids: readonly RawValue[]): RawValue {
  return rawObject({ _id: rawObject({ $in: rawArray(ids) }) });
}

/** For each of the `_id`s, all documents that have it. */
export async function findByIds(view: View, ids: readonly RawValue[], bill: Bill): Promise<RawDocument[][]> {
  const all: RawDocument[][] = [];
  for (let start = 0; start < ids.length; start += IDS_PER_QUERY) {
    const some = ids.slice(start, start + IDS_PER_QUERY);
    const found = new Map<string, RawDocument[]>();
    for (const document of await find(view.server, view.collection, {
      filter: allOf(withIds(some), view.filter),
      bill,
      latest: view.latest,
    })) {
      const id = identity(idOf(document.bytes));
      const record = view.toRecord(document);
      if (!found.get(id)?.push(record)) found.set(id, [record]);
    }
    for (const id of some) all.push(found.get(identity(id)) ?? []);
  }
  return all;
}

/** Of documents with one `_id`, the one that also has the key's shard key value. */
export function withKey(
  view: View,
  candidates: readonly RawDocument[],
  keyDocument: Buffer,
): RawDocument | undefined {
  const wanted = identity(asObject(keyDocument));
  return candidates.find(({ bytes }) => identity(asObject(view.keys.keyDocument(bytes))) === wanted);
}

/** A document whose shard key has been changed or added since is still found, as long as its `_id` is its own. */
export async function lookUp(view: View, keys: readonly string[]): Promise<Lookup<RawDocument>> {
  const bill: Bill = {};
  const keyDocuments = keys.map(keyDocumentOf);
  const found = await findByIds(view, keyDocuments.map(idOf), bill);
  const records = keyDocuments.map((keyDocument, index) => {
    const candidates = found[index] ?? [];
    return candidates.length === 1 ? candidates[0] : withKey(view, candidates, keyDocument);
  });
  return { records, charge: bill.charge };
}
