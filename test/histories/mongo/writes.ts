// The documents of a history, and every kind of write to them.
import { type Collection, type Document, Double, Int32, type WriteConcernSettings } from 'mongodb';
import type { WriteKind } from './history.js';

export const ZONES = 4;
/** What a job with a filter copies. */
export const FILTER = { kept: true };
/** No TTL index reaches it, so that no history depends on the server's clock. */
const FAR_FUTURE = new Date('2200-01-01');

export type Documents = Collection<Document & { _id: number }>;

/** `zone` is the shard key, and `serial` is unique. */
export function documentOf(number: number) {
  return {
    _id: number,
    zone: number % ZONES,
    serial: number,
    kept: number % 5 !== 4,
    at: FAR_FUTURE,
    amount: 7,
    address: { city: `city ${number}`, street: 'High Street' },
  };
}

export interface Write {
  collection: Documents;
  how: WriteKind;
  nth: number;
  /** Gives a number that no document has had. */
  next(): number;
  writeConcern: WriteConcernSettings;
}

export async function write({ collection, how, nth, next, writeConcern }: Write): Promise<unknown> {
  const options = { writeConcern };
  const all = await collection.find().sort({ _id: 1 }).toArray();
  if (how === 'insert' || all.length < 2) return collection.insertOne(documentOf(next()), options);
  const one = all[nth % all.length];
  const other = all[(nth + ZONES) % all.length];
  const keyOf = ({ _id, zone }: Document) => ({ _id, zone });
  const set = (document: Document, fields: Document) =>
    collection.updateOne(keyOf(document), { $set: fields }, options);
  const neighbours = { _id: { $gte: one._id, $lt: one._id + 5 } };
  switch (how) {
    case 'update':
      return set(one, { note: next() });
    case 'replace':
      return collection.replaceOne(keyOf(one), { ...one, address: { city: `city ${next()}` } }, options);
    case 'upsert': {
      const document = documentOf(next());
      return collection.replaceOne(keyOf(document), document, { ...options, upsert: true });
    }
    case 'delete':
      return collection.deleteOne(keyOf(one), options);
    case 'updateMany':
      return collection.updateMany(neighbours, { $push: { tags: next() } as Document }, options);
    case 'deleteMany':
      return collection.deleteMany(neighbours, options);
    case 'transaction': {
      const [born, note] = [documentOf(next()), next()];
      return collection.db.client.withSession((session) =>
        session.withTransaction(async () => {
          await collection.insertOne(born, { session });
          await collection.updateOne(keyOf(other), { $set: { note } }, { session });
          await collection.deleteOne(keyOf(one), { session });
        }, options),
      );
    }
    case 'reinsert':
      await collection.deleteOne(keyOf(one), options);
      return collection.insertOne({ ...one, note: next() }, options);
    case 'changeType':
      return set(one, { amount: nth % 2 ? new Int32(7) : new Double(7) });
    case 'crossFilter':
      return set(one, { kept: !one.kept });
    case 'changeShardKey':
      return set(one, { zone: (one.zone + 1) % ZONES });
    case 'swapUniqueValues':
      await set(one, { serial: next() });
      await set(other, { serial: one.serial });
      return set(one, { serial: other.serial });
    case 'reorderFields':
      return set(one, { address: Object.fromEntries(Object.entries(one.address).reverse()) });
  }
}
