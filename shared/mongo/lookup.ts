import type { Lookup } from '../database/database.js';
import { isRefused } from './faults.js';
import { identity, idOf, keyDocumentOf, mayBeSpeltOtherwise } from './keys.js';
import { find } from './query.js';
import { allOf, asObject, raw, rawArray, rawObject, type RawValue } from './raw-bson.js';
import { sameDocument } from './same-document.js';
import type { Bill } from './server.js';
import type { RawDocument } from './raw-document.js';
import type { View } from './view.js';

const IDS_PER_QUERY = 1000;

export function withIds(ids: readonly RawValue[]): RawValue {
  return rawObject({ _id: rawObject({ $in: rawArray(ids) }) });
}

/** The records whose `_id` the server holds equal to one of these. A target has none under an `_id` that it refuses to read. */
async function findEqual(view: View, ids: readonly RawValue[], bill: Bill): Promise<RawDocument[]> {
  const { server, collection, filter, latest } = view;
  const ask = (some: readonly RawValue[]): Promise<RawDocument[]> =>
    find(server, collection, { filter: allOf(withIds(some), filter), bill, latest });
  try {
    return (await ask(ids)).map(view.toRecord);
  } catch (error) {
    if (!isRefused(error) || server.side === 'source') throw error;
    // Throws in turn if the refusal has nothing to do with the `_id`s.
    await ask([raw(null)]);
    if (ids.length === 1) return [];
    const [first, second] = [ids.slice(0, ids.length >> 1), ids.slice(ids.length >> 1)];
    return [...(await findEqual(view, first, bill)), ...(await findEqual(view, second, bill))];
  }
}

/** Of a target's documents that share a key, marks those that the source does not hold, and puts them last. */
async function markStrays({ origin, keys }: View, groups: RawDocument[][]): Promise<void> {
  if (!origin || keys.compound) return;
  const shared = groups.filter((group) => group.length > 1);
  const ids = shared.flatMap(([first]) => (first ? [idOf(first.bytes)] : []));
  const originals = await findByIds(origin, ids, {});
  for (const [index, group] of shared.entries()) {
    for (const held of group)
      held.stray = !originals[index]?.some(({ bytes }) => sameDocument(bytes, held.bytes));
    group.sort((a, b) => Number(a.stray) - Number(b.stray));
  }
}

/** `respelt`: the server has also sent a document for an `_id` that only its collation makes equal. */
async function groupByIds(
  view: View,
  ids: readonly RawValue[],
  bill: Bill,
): Promise<{ groups: RawDocument[][]; respelt: boolean }> {
  const groups: RawDocument[][] = [];
  let respelt = false;
  for (let start = 0; start < ids.length; start += IDS_PER_QUERY) {
    const some = ids.slice(start, start + IDS_PER_QUERY);
    const found = new Map<string, RawDocument[]>();
    for (const id of some) {
      const text = identity(id);
      const group = found.get(text) ?? [];
      found.set(text, group);
      groups.push(group);
    }
    for (const record of await findEqual(view, some, bill))
      if (!found.get(identity(idOf(record.bytes)))?.push(record)) respelt = true;
  }
  await markStrays(view, groups);
  return { groups, respelt };
}

/** For each of the `_id`s, all documents that have it. `zed` and `Zed` are two `_id`s, whatever the collation. */
export async function findByIds(view: View, ids: readonly RawValue[], bill: Bill): Promise<RawDocument[][]> {
  return (await groupByIds(view, ids, bill)).groups;
}

/**
 * As `findByIds`, but where no document has the `_id`, those that have one which the collation makes equal.
 * `refused`: the server has called them all duplicates, so it is worth asking for each.
 */
export async function findRivals(
  view: View,
  ids: readonly RawValue[],
  bill: Bill,
  refused: boolean,
): Promise<RawDocument[][]> {
  const { groups, respelt } = await groupByIds(view, ids, bill);
  if (view.server.cosmos || !(respelt || refused)) return groups;
  for (const [index, id] of ids.entries())
    if (groups[index]?.length === 0 && mayBeSpeltOtherwise(id))
      groups[index] = await findEqual(view, [id], bill);
  return groups;
}

/** Of documents with one `_id`, the one that also has the key's shard key value. A stray must not hide behind another. */
export function withKey(
  view: View,
  candidates: readonly RawDocument[],
  keyDocument: Buffer,
): RawDocument | undefined {
  const wanted = identity(asObject(keyDocument));
  const having = candidates.filter(
    ({ bytes }) => identity(asObject(view.keys.keyDocument(bytes))) === wanted,
  );
  return having.findLast(({ stray }) => stray) ?? having[0];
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
