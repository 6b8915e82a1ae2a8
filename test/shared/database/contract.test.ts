import { startCassandraSimulator } from '../../../local/simulator/cassandra/simulator.js';
import { kind as cassandra } from '../../../shared/cassandra/kind.js';
import { fill, testKeyspace } from '../cassandra/harness.js';
import { databaseContract, RECORDS, type Subject } from './contract.js';

const { server, judge, from, to, defer } = await testKeyspace('contract');

async function cassandraSubject(): Promise<Subject> {
  const simulator = await startCassandraSimulator({ upstream: server.uri, metered: false });
  defer(() => simulator.stop());
  await judge.run(
    `CREATE TABLE ${from}.items (p int, c int, parity int, l list<int>, PRIMARY KEY (p, c))`,
    `CREATE TABLE ${from}.empty (id int PRIMARY KEY)`,
  );
  await fill(
    judge,
    RECORDS,
    (n) => `INSERT INTO ${from}.items (p, c, parity, l) VALUES (${n % 30}, ${n}, ${n % 2}, [${n}])`,
  );
  return {
    kind: cassandra,
    scheme: 'cassandra',
    source: server.uri,
    target: simulator.uri,
    database: from,
    targetDatabase: to,
    throttle: (on) =>
      simulator.intercept(({ kind }) => (on && kind === 'write' ? { type: 'throttle' } : undefined)),
    assertCopied: (source, target) => judge.assertIdentical(source, target),
  };
}

await databaseContract('Cassandra', await cassandraSubject());
