import assert from 'node:assert/strict';
import { startCassandra } from '../../local/servers/cassandra.js';
import {
  ErrorCode,
  type Fault as Acted,
  startCassandraSimulator,
} from '../../local/simulator/cassandra/simulator.js';
import { fill, REPLICATION } from '../shared/cassandra/harness.js';
import { CassandraJudge, type Cell } from '../support/cassandra-judge.js';
import { testCassandra } from '../support/cassandra.js';
import { uniqueName } from '../support/mongod.js';
import { Random } from '../support/random.js';
import type { Scene, Striker } from './scene.js';
import { type Fault, type Schedule, type Side, SLOW_WRITE_MS } from './schedule.js';

/** The target refuses a row with this value. Such a row has no list, which could land by itself. */
const POISON = 'poison';
const WEAK = 'weak-partition';
const TIME = 1_700_000_000_000_000;
const COUNTERS = 24;

/** Half of the rows are one wide partition. */
function rowsOf(random: Random) {
  return Array.from({ length: 90 + random.below(30) }, (_, c) => ({
    p: c % 2 === 0 ? 0 : c,
    c,
    note: c % 11 === 5 ? POISON : c % 4 === 1 ? WEAK : `note ${random.below(1000)}`,
    items: [c, ...random.some(3, () => random.below(3))],
    ttl: random.pick([0, 0, 50_000 + random.below(9000)]),
  }));
}

function act({ kind, applied }: Fault): Acted {
  if (kind === 'cut') return { type: kind, applied };
  if (kind === 'throttle') return { type: kind, retryAfterMs: 100 };
  if (kind === 'slow-write') return { type: 'delay', ms: SLOW_WRITE_MS };
  if (kind === 'counted-twice') return { type: 'twice' };
  return kind === 'early-end' ? { type: 'end-early' } : { type: 'timeout', applied };
}

/**
 * The key of the last row that was read. A stored cursor begins with the server's paging state: the partition key and
 * the clustering, each after its length. Here both are one `int`.
 */
function keyAt(cursor: string, clustered: boolean): string {
  const state = Buffer.from(cursor.split('.')[0], 'base64url');
  const partition = state.readInt32BE(1);
  return clustered ? `${partition}:${state.readInt32BE(6 + state[5] - 4)}` : `${partition}`;
}

export async function openCassandraScene(
  { seed, faults, ranges }: Schedule,
  strike: Striker,
): Promise<Scene> {
  const own = faults.some(({ kind }) => kind === 'restart') ? await startCassandra() : undefined;
  const server = own ?? (await testCassandra());
  let judge = await CassandraJudge.connect(server.port);
  const from = uniqueName('faults');
  const to = `${from}_copy`;

  // A write that was frozen on its way lives longer by as long as it waited, which on a busy machine is a difference.
  const frozen = faults.some(({ kind }) => kind === 'freeze');
  const rows = rowsOf(new Random(seed)).map((row) => (frozen ? { ...row, ttl: 0 } : row));
  await judge.run(
    `CREATE KEYSPACE ${from} ${REPLICATION}`,
    `CREATE TABLE ${from}.events (p int, c int, note text, items list<int>, PRIMARY KEY (p, c))`,
    `CREATE TABLE ${from}.counts (id int PRIMARY KEY, hits counter)`,
  );
  await fill(judge, rows.length, (index) => {
    const { p, c, note, items, ttl } = rows[index];
    const values = `(${p}, ${c}, '${note}', ${note === POISON ? null : `[${items}]`}) USING TIMESTAMP ${TIME + c} AND TTL ${ttl}`;
    return `INSERT INTO ${from}.events (p, c, note, items) VALUES ${values}`;
  });
  const increments = Array.from(
    { length: COUNTERS },
    (_, id) => `UPDATE ${from}.counts SET hits = hits + ${id * 7 - 50} WHERE id = ${id}`,
  );
  await judge.run(`BEGIN COUNTER BATCH ${increments.join('; ')}; APPLY BATCH`);
  const poisoned = rows.filter(({ note }) => note === POISON);

  const openSide = async (side: Side) => {
    const simulator = await startCassandraSimulator({
      upstream: server.uri,
      cosmos: side === 'target',
      metered: false,
    });
    simulator.intercept(({ kind, query, values }) => {
      const writes = kind === 'write';
      const holds = (text: string) => writes && values.some((value) => value?.toString() === text);
      if (holds(POISON)) return { type: 'error', code: ErrorCode.invalid };
      const scans = kind === 'read' && query.includes(from) && !query.includes('LIMIT');
      const scan = scans ? query + values.map((value) => value?.toString('hex')) : undefined;
      const increments = writes && query.includes('hits');
      const fault = strike({ side, writes, increments, inWeakPartition: holds(WEAK), scan });
      return fault && act(fault);
    });
    return simulator;
  };
  const sides = { source: await openSide('source'), target: await openSide('target') };

  return {
    uris: { source: sides.source.uri, target: sides.target.uri },
    datasets: ['events', 'counts'].map((name) => ({
      from: `${from}.${name}`,
      to: `${to}.${name}`,
      ranges,
      throughput: 10_000,
    })),
    records: rows.length + COUNTERS,
    rejects: poisoned.map(({ p, c }) => `${from}.events p = ${p} AND c = ${c}`),
    down: (side) => sides[side].down(),
    up: (side) => sides[side].up(),
    async restart() {
      await own!.restart();
      judge = await CassandraJudge.connect(server.port);
    },
    async recordsBehind(name, { bounds, cursor, done }) {
      if (!done && cursor === undefined) return [];
      const events = name === 'events';
      const [partition, columns] = events ? ['p', 'p, c, note, items'] : ['id', 'id, hits'];
      const keyOf = (row: Cell[]) =>
        row
          .slice(0, events ? 2 : 1)
          .map((cell) => cell!.readInt32BE())
          .join(':');
      const copied = await judge.query(`SELECT ${columns} FROM ${to}.${name}`);
      const landed = new Set(copied.filter((row) => !row.includes(null)).map(keyOf));
      const { after = '8000000000000000', upTo = '7fffffffffffffff' } = JSON.parse(bounds);
      const inRange = await judge.query(
        `SELECT ${columns} FROM ${from}.${name} WHERE token(${partition}) > ? AND token(${partition}) <= ?`,
        [after, upTo].map((token) => Buffer.from(token, 'hex')),
      );
      let count = inRange.length;
      if (!done && cursor !== 'end') {
        count = inRange.map(keyOf).indexOf(keyAt(cursor!, events)) + 1;
        assert.ok(count > 0, `The cursor ${cursor} is at no row of the range ${bounds}.`);
      }
      return inRange.slice(0, count).map((row) => ({
        key: keyOf(row),
        landed: landed.has(keyOf(row)),
        unfit: String(row[2]) === POISON,
      }));
    },
    async judge() {
      const { writes, statements } = sides.source.stats();
      const { create, alter, drop, truncate } = statements;
      assert.equal(writes.attempted + create + alter + drop + truncate, 0, 'no write was sent to the source');
      const hex = (value: number) => `0x${value.toString(16).padStart(8, '0')}`;
      assert.deepEqual(
        (await judge.differences(`${from}.events`, `${to}.events`)).sort(),
        poisoned.map(({ p, c }) => `${hex(p)}:${hex(c)} is missing`).sort(),
      );
      await judge.assertIdentical(`${from}.counts`, `${to}.counts`);
    },
    async close() {
      await Promise.all([sides.source.stop(), sides.target.stop()]);
      await judge.run(`DROP KEYSPACE ${from}`, `DROP KEYSPACE IF EXISTS ${to}`);
      judge.close();
      await server.stop();
    },
  };
}
