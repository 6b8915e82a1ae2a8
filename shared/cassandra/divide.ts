import type { DatasetAccess } from '../database/database.js';
import { stampedLists } from './lists.js';
import { nextToken, type View } from './reader.js';
import type { CassandraDataset } from './shape.js';
import { cutAfter, ringOf } from './split.js';

/** Cuts a range behind the partition that is being read, which stays whole. Nothing for a table where that is unsafe. */
export function dividerOf(source: View, dataset: CassandraDataset): DatasetAccess['divide'] {
  const ring = ringOf(source.server);
  // Cosmos DB does not promise that a paging state holds for other bounds.
  if (!ring || source.server.facts.cosmos || source.filter?.partitions) return undefined;
  // A new range counts its attempts from one, so it could write a list at a time that a crashed attempt has used.
  if (stampedLists(dataset).length > 0) return undefined;
  return async (request, count) => {
    const token = await nextToken(source, request);
    return token === undefined ? [request.bounds] : cutAfter(ring, request.bounds, token, count);
  };
}
