import { identity, idOf } from './keys.js';
import { aggregate } from './query.js';
import { asObject, raw, rawArray, rawObject, type RawValue } from './raw-bson.js';
import type { RawDocument } from './raw-document.js';
import type { View } from './view.js';

const MOST_QUOTED_BYTES = 4 * 1024 * 1024;

/** Which of these documents, from anywhere, pass a query under the collation of this collection. It reads none of its own. */
export async function matchingUnderCollation(
  { server, collection }: View,
  documents: readonly RawDocument[],
  query: RawValue,
): Promise<RawDocument[]> {
  const passed: RawDocument[] = [];
  for (let start = 0, end = 0; start < documents.length; start = end) {
    for (let bytes = 0; end < documents.length && bytes < MOST_QUOTED_BYTES; end++)
      bytes += documents[end]?.size ?? 0;
    const some = documents.slice(start, end);
    const quoted = rawObject({ $literal: rawArray(some.map(({ bytes }) => asObject(bytes))) });
    const pipeline = rawArray([
      raw({ $match: { _id: { $in: [] } } }),
      // Gives one document out of none; `$documents` came only with MongoDB 5.1.
      raw({ $facet: { nothing: [{ $limit: 1 }] } }),
      rawObject({ $project: rawObject({ quoted }) }),
      raw({ $unwind: '$quoted' }),
      raw({ $replaceRoot: { newRoot: '$quoted' } }),
      rawObject({ $match: query }),
      raw({ $project: { _id: 1 } }),
    ]);
    const ids = new Set(
      (await aggregate(server, collection, pipeline)).map(({ bytes }) => identity(idOf(bytes))),
    );
    passed.push(...some.filter(({ bytes }) => ids.has(identity(idOf(bytes)))));
  }
  return passed;
}
