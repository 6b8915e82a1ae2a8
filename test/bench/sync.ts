import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { ObjectId } from 'mongodb';
import { startReplicaSet, startShardedCluster } from '../../local/servers/mongo-cluster.js';
import { startMongod } from '../../local/servers/mongod.js';
import { startMongoSimulator } from '../../local/simulator/mongo/simulator.js';
import { sleep } from '../../shared/util/async.js';
import { cli, startCli, tempFolder, until } from '../support/cli.js';
import { Random } from '../support/random.js';
import { shardAndSplit } from '../support/topology.js';
import { keepWriting } from '../support/writer.js';
import type { Bench } from './bench.js';
import { type MongoData, openMongoData } from './mongo-data.js';
import { flags } from './processes.js';
import { note, record } from './results.js';

const RU_PER_SECOND = 10_000;
const BURSTS_PER_SECOND = 10;
const HOUR_MS = 3_600_000;

const idOf = (index: number) => new ObjectId(index.toString(16).padStart(24, '0'));

/** An online migration in a process of its own, from the moment that it is verified and only syncs. */
async function syncing(data: MongoData, db: string, target: string, ...more: string[]) {
  const env = { RANGEFERRY_STATE: tempFolder() };
  const job = [...flags(data.from, target, `${db}.*`), '--name', db, '--mode', 'online', ...more];
  const { child, output, ended } = startCli(['run', ...job], env);
  const report = async () => (await cli(['status', db, '--json'], env)).json();
  const isVerified = async () => {
    assert.equal(child.exitCode, null, output.stderr);
    await sleep(1000);
    return output.stderr.includes('syncing') && (await report()).verification?.complete;
  };
  await until('it syncs', isVerified, HOUR_MS);
  const hashOf = async (side: 'source' | 'target') => {
    const hash = createHash('sha256');
    const items = data[side].db(db).collection('items');
    for await (const bytes of items.find({}, { raw: true, sort: { _id: 1 } })) hash.update(bytes as never);
    return hash.digest('hex');
  };
  return {
    report,
    /** Seconds from the start of the command to its "safe to switch". */
    async cutOver() {
      const began = performance.now();
      const { code, all } = await cli(['cutover', db], env);
      const seconds = (performance.now() - began) / 1000;
      assert.equal(code, 0, all);
      await ended;
      assert.deepEqual(await hashOf('target'), await hashOf('source'), `the copy of ${db} differs`);
      return seconds;
    },
  };
}

/** Changes `changes` documents of the first `count`, with one request. */
function changer(data: MongoData, db: string, count: number) {
  const random = new Random(9);
  return (changes: number) => {
    const ids = Array.from({ length: changes }, () => idOf(random.below(count)));
    return data.source
      .db(db)
      .collection('items')
      .updateMany({ _id: { $in: ids } }, { $inc: { total: 1 } });
  };
}

/** The lag is judged from outside: how long a marker takes from the source to the target. */
async function lag(data: MongoData, bench: Bench) {
  const [db, count] = ['lag', 10_000];
  await data.seed(db, count, { bytes: 1000 });
  const simulator = await startMongoSimulator({ upstream: data.to });
  const migration = await syncing(data, db, simulator.uri, '--throughput', String(RU_PER_SECOND));
  const change = changer(data, db, count);
  const { modifiedCount } = await change(500);
  const priced = (await until('the price of a change is known', async () => {
    const { sync } = await migration.report();
    return sync.applied >= modifiedCount && sync;
  })) as { ru: number; applied: number };
  const perSecond = RU_PER_SECOND / 2 / (priced.ru / priced.applied);
  const writer = keepWriting(BURSTS_PER_SECOND, () => change(Math.round(perSecond / BURSTS_PER_SECOND)));
  const [source, target] = [data.source, data.target].map((client) => client.db(db).collection('items'));
  const lags: number[] = [];
  for (const end = Date.now() + bench.seconds * 1000; Date.now() < end; await sleep(300)) {
    const { insertedId } = await source.insertOne({});
    const began = performance.now();
    await until('the marker has arrived', () => target.findOne({ _id: insertedId }));
    lags.push((performance.now() - began) / 1000);
  }
  await writer.stop();
  note(`${Math.round(perSecond)} changes a second, half of what ${RU_PER_SECOND} RU/s can take.`);
  record('sync: lag at half of the budget', lags, { unit: 's' });
  record('sync: the same, at worst', Math.max(...lags), { unit: 's', atMost: 5 });
  record('sync: cutover straight after that', await migration.cutOver(), { unit: 's' });
  await simulator.stop();
}

/** On servers of its own, as the source must be a replica set. */
export async function sync(bench: Bench) {
  const data = await openMongoData(startMongod({ replicaSet: true }));
  await lag(data, bench).finally(() => data.close());
}

/** Another database takes writes all the while. */
async function cutoverOn(topology: string, data: MongoData, count: number, atMost: number) {
  await data.seed('cutover', count);
  const migration = await syncing(data, 'cutover', data.to);
  const busy = keepWriting(100, (turn) => data.source.db('busy').collection('events').insertOne({ turn }));
  await changer(data, 'cutover', count)(1000);
  const seconds = await migration.cutOver().finally(() => busy.stop());
  const name = `cutover of ${count.toLocaleString('en-US')} verified documents, 1,000 just changed, on ${topology}`;
  record(name, seconds, { unit: 's', atMost });
}

export async function cutover(bench: Bench) {
  const count = bench.size(1_000_000);
  const replicated = await openMongoData(startReplicaSet());
  await cutoverOn('a replica set', replicated, count, 5).finally(() => replicated.close());

  const cluster = await startShardedCluster();
  const sharded = await openMongoData(cluster);
  await shardAndSplit(cluster, 'cutover.items', { _id: 1 }, [{ _id: idOf(Math.floor(count / 2)) }]);
  await cutoverOn('two shards', sharded, count, 20).finally(() => sharded.close());
}
