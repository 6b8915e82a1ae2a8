import assert from 'node:assert/strict';
import { startCassandraSimulator } from '../../local/simulator/cassandra/simulator.js';
import { fill, REPLICATION } from '../shared/cassandra/harness.js';
import { CassandraJudge } from '../support/cassandra-judge.js';
import { eventRow, startCassandraWriter, writerTables } from '../support/cassandra-writer.js';
import { testCassandra } from '../support/cassandra.js';
import { uniqueName } from '../support/mongod.js';
import type { LiveScene, Throttler } from './live-scene.js';

const COUNT = 200;

export async function openLiveCassandra(seed: number, throttles: Throttler): Promise<LiveScene> {
  const server = await testCassandra();
  const judge = await CassandraJudge.connect(server.port);
  const keyspace = uniqueName('live');
  const copy = `${keyspace}_copy`;
  await judge.run(`CREATE KEYSPACE ${keyspace} ${REPLICATION}`, ...writerTables(keyspace));
  await fill(judge, COUNT, (index) => eventRow(keyspace, index, 'USING TIMESTAMP 1700000000000000'));
  const simulator = await startCassandraSimulator({ upstream: server.uri });
  simulator.intercept(({ kind }) => (kind === 'write' && throttles() ? { type: 'throttle' } : undefined));
  return {
    uris: { source: server.uri, target: simulator.uri },
    job: { datasets: [{ from: `${keyspace}.*`, to: `${copy}.*`, throughput: 10_000 }] },
    writer: startCassandraWriter(judge, { keyspace, count: COUNT, seed, rate: 10 }),
    leastTurns: 50,
    judgeSyncing: (said) => assert.match(said, /That is downtime: about \d/),
    async judge() {
      // A row from which something was deleted is written again above the target's write times.
      for (const table of ['events', 'hits', 'links'])
        await judge.assertIdentical(`${keyspace}.${table}`, `${copy}.${table}`, { stamps: false });
    },
    async close() {
      await simulator.stop();
      await judge.run(`DROP KEYSPACE ${keyspace}`, `DROP KEYSPACE IF EXISTS ${copy}`);
      judge.close();
      await server.stop();
    },
  };
}
