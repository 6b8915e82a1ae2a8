import assert from 'node:assert/strict';
import { startCassandra } from '../../local/servers/cassandra.js';
import {
  ErrorCode,
  type Fault as Acted,
  startCassandraSimulator,
} from '../../local/simulator/cassandra/simulator.js';
import { fill, REPLICATION } from '../shared/cassandra/harness.js';
import { CassandraJudge } from '../support/cassandra-judge.js';
import { testCassandra } from '../support/cassandra.js';
import { uniqueName } from '../support/mongod.js';
import { Random } from '../support/random.js';
import type { Scene, Striker } from './scene.js';
import type { Fault, Schedule, Side } from './schedule.js';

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
  return kind === 'early-end' ? { type: 'end-early' } : { type: 'timeout', applied };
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
      const fault = strike({ side, writes, inWeakPartition: holds(WEAK), scan });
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
