import { type ClientSession, type Document, Long, type MongoClient } from 'mongodb';
import { Random } from './random.js';
import { keepWriting, type WriterOptions } from './writer.js';

type Account = Document & { _id: number };

/** `tenant` suits a shard key, `open` a filter, and `handle` a unique index. */
export function account(id: number): Account {
  return { _id: id, tenant: `t${id % 7}`, open: id % 4 > 0, handle: `h${id}`, balance: 100 };
}

/** An application at work on a collection that began as `account(0)` to `account(count - 1)`. Needs a replica set. */
export function startMongoWriter(
  client: MongoClient,
  { db, collection, count, seed, rate }: WriterOptions & { db: string; collection: string; count: number },
) {
  const random = new Random(seed);
  const accounts = client.db(db).collection<Account>(collection);
  let next = count;
  const any = () => ({ _id: random.below(next) });
  const inTransaction = (work: (session: ClientSession) => Promise<unknown>) =>
    client.withSession((session) => session.withTransaction(work));

  const transfer = (from = any(), to = any()) =>
    inTransaction(async (session) => {
      await accounts.updateOne(from, { $inc: { balance: -5 } }, { session });
      await accounts.updateOne(to, { $inc: { balance: 5 } }, { session });
    });
  const swapHandles = (ids = [any(), any()]) =>
    inTransaction(async (session) => {
      const [a, b] = await accounts.find({ $or: ids }, { session }).toArray();
      if (!b) return;
      for (const [{ _id }, handle] of [
        [a, 'moving'],
        [b, a.handle],
        [a, b.handle],
      ] as [Account, string][])
        await accounts.updateOne({ _id }, { $set: { handle } }, { session });
    });
  const operations: ((turn: number) => Promise<unknown>)[] = [
    () => accounts.insertOne(account(next++)),
    () => accounts.insertOne(account(next++)),
    () => accounts.deleteOne(any()),
    () => accounts.updateOne({ _id: random.below(3) }, { $inc: { balance: 1 } }),
    (turn) => accounts.updateOne(any(), { $set: { seen: Long.fromNumber(turn), note: random.bytes(12) } }),
    () => accounts.updateOne(any(), { $unset: { note: '' } }),
    () => accounts.updateOne(any(), { $set: { open: random.below(2) === 0 } }),
    () => accounts.updateOne(any(), { $set: { tenant: `t${random.below(7)}` } }),
    (turn) =>
      accounts.replaceOne(any(), { handle: `r${seed}-${turn}`, open: true, tenant: 't0', balance: 0.5 }),
    () => transfer(),
    () => swapHandles(),
  ];
  return keepWriting(rate, (turn) => random.pick(operations)(turn));
}
