import { createHash } from 'node:crypto';
import { BSON } from 'mongodb';
import { type Answers, type Comparer, type Comparison, EXPIRY_TOLERANCE_MS } from '../database/comparing.js';
import type { Side } from '../database/database.js';
import { fullName } from '../database/names.js';
import { Refusal } from '../errors.js';
import { collectionExists } from './catalog.js';
import { matchingUnderCollation } from './collated-match.js';
import { differingFields } from './differing-fields.js';
import { DocumentFixer } from './fixer.js';
import { idOf, keyDocumentOf } from './keys.js';
import { endOf, type Lifetime, watchLifetimes } from './lifetimes.js';
import { findByIds } from './lookup.js';
import type { Bill } from './server.js';
import { type RawDocument, rawDocument } from './raw-document.js';
import type { Route } from './shape.js';
import type { View } from './view.js';

const SAME: Comparison = { fields: [] };

function compare(source: RawDocument, target: RawDocument): Comparison {
  if (source.bytes.equals(target.bytes)) return SAME;
  const fields = differingFields(source.bytes, target.bytes);
  return { fields, reordered: fields.length === 0 };
}

/** Most documents are the same on both sides, and then so are their keys, which need not be built. */
async function partnersOf(
  source: View,
  targets: readonly RawDocument[],
): Promise<(RawDocument | undefined)[]> {
  const { keys } = source;
  const ids = targets.map(({ bytes }) => idOf(bytes));
  const found = await findByIds(source, ids, {});
  return targets.map(
    ({ bytes }, index) =>
      found[index]?.find((other) => other.bytes.equals(bytes)) ??
      found[index]?.find((other) => keys.keyOf(other.bytes) === keys.keyOf(bytes)),
  );
}

/** Which of these documents pass the view's filter. The server tells, as only it knows all of the query language. */
export type Matcher = (view: View, documents: readonly RawDocument[], bill: Bill) => Promise<RawDocument[]>;

export const matchingById: Matcher = async (view, documents, bill) => {
  const ids = documents.map(({ bytes }) => idOf(bytes));
  const found = await findByIds(view, ids, bill);
  return documents.filter(({ bytes }, index) => found[index]?.some((other) => other.bytes.equals(bytes)));
};

async function expired(
  view: View,
  documents: readonly RawDocument[],
  lifetimes: Lifetime[],
  matching: Matcher,
): Promise<Answers> {
  const bill: Bill = {};
  const over = new Set<RawDocument>();
  for (const lifetime of lifetimes) {
    const due = documents.filter(({ bytes }) => endOf(bytes, lifetime) <= Date.now() + EXPIRY_TOLERANCE_MS);
    const filter = lifetime.partial;
    for (const document of filter ? await matching({ ...view, filter }, due, bill) : due) over.add(document);
  }
  return { answers: documents.map((document) => over.has(document)), charge: bill.charge };
}

/** Extended JSON to read; the bytes too, as decoding can change a value. */
function toJson({ bytes }: RawDocument): object {
  const bson = bytes.toString('base64');
  try {
    const value = BSON.deserialize(bytes, { promoteValues: false, bsonRegExp: true });
    return { document: BSON.EJSON.serialize(value, { relaxed: false }), bson };
  } catch {
    return { bson };
  }
}

export function openComparer(
  route: Route,
  views: Record<Side, View>,
  matching = matchingById,
): Comparer<RawDocument> {
  const { source, target } = views;
  const lifetimes = watchLifetimes(source);
  const filterInTarget = source.filter && source.queryInRecord(source.filter);
  // Such a target would not count `Open` among what the filter `open` has copied.
  const lacksCollation = route.dataset.shape.collation !== undefined && route.target.cosmos;
  const repeated = async (keys: readonly string[]): Promise<boolean[]> => {
    const found = await findByIds(source, keys.map(keyDocumentOf).map(idOf), {});
    return found.map(
      (all, index) => all.filter(({ bytes }) => target.keys.keyOf(bytes) === keys[index]).length > 1,
    );
  };
  return {
    compare,
    partnersOf: (documents) => partnersOf(source, documents),
    fingerprint: ({ bytes }) => [createHash('sha256').update(bytes).digest('base64url').slice(0, 22)],
    expired: async (side, documents) =>
      expired(views[side], documents, (await lifetimes()).held[side], matching),
    async covers(documents) {
      const bill: Bill = {};
      if (!filterInTarget) return { answers: documents.map(() => !source.filter) };
      const covered = new Set(
        lacksCollation
          ? await matchingUnderCollation(source, documents, filterInTarget)
          : await matching({ ...target, filter: filterInTarget }, documents, bill),
      );
      return { answers: documents.map((document) => covered.has(document)), charge: bill.charge };
    },
    repeated: source.idsRepeat ? repeated : undefined,
    toJson,
    fromJson: (json) => rawDocument(Buffer.from((json as { bson: string }).bson, 'base64')),
    async fixer() {
      // An insert would create it again, unsharded and without its indexes.
      if (await collectionExists(route.target, route.dataset.to)) return new DocumentFixer(source, target);
      throw new Refusal(`target: ${fullName(route.dataset.to)} has been dropped. Run the job again.`);
    },
  };
}
